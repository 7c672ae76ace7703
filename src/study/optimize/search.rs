//! Where to look: points of the unit cube, spread over all of it at first and then around the best so far.

/// A low-discrepancy sequence in any dimension (the additive recurrence on the generalised golden ratio).
pub struct Sequence {
    steps: Vec<f64>,
    taken: f64,
}

impl Sequence {
    pub fn new(dimensions: usize) -> Self {
        let ratio =
            (0..40).fold(2.0, |ratio: f64, _| libm::pow(1.0 + ratio, 1.0 / (dimensions as f64 + 1.0)));
        Self { steps: (1..=dimensions).map(|axis| libm::pow(ratio, -(axis as f64))).collect(), taken: 0.0 }
    }

    fn next(&mut self) -> Vec<f64> {
        let point = self.steps.iter().map(|step| (0.5 + self.taken * step).fract()).collect();
        self.taken += 1.0;
        point
    }

    /// The centre, the corners if they are few, and `count` more.
    pub fn everywhere(&mut self, count: usize) -> Vec<Vec<f64>> {
        let dimensions = self.steps.len();
        let corners = (0..if dimensions <= 3 { 1 << dimensions } else { 0 })
            .map(|bits: usize| (0..dimensions).map(|axis| (bits >> axis & 1) as f64).collect());
        (0..=count).map(|_| self.next()).chain(corners).collect()
    }

    /// The elite, their centre, and `count` more within `radius` of them: every other one near the first.
    /// Every third moves along one axis only, which is how an integer or a narrow valley is best followed.
    pub fn around(&mut self, elite: &[Vec<f64>], radius: &[f64], count: usize) -> Vec<Vec<f64>> {
        let centre = (0..radius.len())
            .map(|axis| elite.iter().map(|point| point[axis]).sum::<f64>() / elite.len() as f64)
            .collect();
        let near = |index: usize| {
            let origin = &elite[if index.is_multiple_of(2) { 0 } else { index / 2 % elite.len() }];
            let moves = |axis: usize| !index.is_multiple_of(3) || axis == index / 3 % radius.len();
            let offsets = self
                .next()
                .into_iter()
                .enumerate()
                .map(|(axis, unit)| if moves(axis) { (2.0 * unit - 1.0) * radius[axis] } else { 0.0 });
            origin.iter().zip(offsets).map(|(at, offset)| (at + offset).clamp(0.0, 1.0)).collect()
        };
        elite.iter().cloned().chain([centre]).chain((0..count).map(near)).collect()
    }
}
