//! The states that a firing can lead to.

use super::{Fault, Flows, Model, Transition, Update, Word};

impl Model {
    /// Each outcome of firing `transition` in `state`, with its probability: one for each combination of the
    /// branches of its choices. The guard is not read. The outcomes are worked out one at a time, so a caller may
    /// stop before the last of very many.
    pub fn successors<'a>(
        &'a self,
        flows: &'a Flows,
        transition: &'a Transition,
        state: &'a [Word],
    ) -> impl Iterator<Item = Result<(f64, Vec<Word>), Fault>> + 'a {
        // For each choice met so far: which of its possible branches is taken, and how many there are.
        let mut path = Some(Vec::<(usize, usize)>::new());
        std::iter::from_fn(move || {
            let mut choices = path.take()?;
            let (mut met, mut probability, mut updates, mut next) = (0, 1.0, Vec::new(), state.to_vec());
            let mut choose = |weights: &[f64], sum: f64| {
                let mut possible = (0..weights.len()).filter(|&branch| weights[branch] > 0.0);
                if met == choices.len() {
                    choices.push((0, possible.clone().count()));
                }
                let branch = possible.nth(choices[met].0).unwrap_or(0);
                met += 1;
                probability *= weights[branch] / sum;
                branch
            };
            let fired = (transition.action.execute(self, state, &mut choose, &mut updates))
                .and_then(|()| Update::apply(&updates, self, &mut next))
                .and_then(|()| flows.propagate(self, &mut next));
            if let Some(last) = choices.iter().rposition(|(taken, possible)| taken + 1 < *possible) {
                choices.truncate(last + 1);
                choices[last].0 += 1;
                path = Some(choices);
            }
            Some(fired.map(|()| (probability, next)))
        })
    }
}
