//! Groups routines by shape, and finds which of their constants they have in common.

use super::{Body, Builder, Code, Constant, Routine, RoutineKind, Shape};
use guardsim_lang::gts::Word;
use rustc_hash::FxHashMap;

/// With more routines than this, their records outgrow the processor's caches. A shape is then split if its
/// parts can compute their constants from the routine's number.
const MANY_ROUTINES: usize = 8192;
/// A repeated component is recognised if it has at most this many routines of one shape.
const LONGEST_PERIOD: usize = 16;

#[derive(Default)]
pub struct Shapes {
    /// For each kind and family.
    index: FxHashMap<(RoutineKind, usize), FxHashMap<Body, usize>>,
    groups: Vec<Group>,
}

struct Group {
    kind: RoutineKind,
    routines: Vec<usize>,
    /// One row for each routine.
    constants: Vec<Word>,
}

/// Large words, which are mostly Reals, always go in the record. They cost no more to load than to build,
/// and the code then stays the same when a study changes a rate or a delay.
fn is_large(word: Word) -> bool {
    (word as i64).unsigned_abs() >= 1 << 27
}

impl Shapes {
    /// Takes what `builder` holds as the routine of this number. Only routines of one family share a shape.
    /// Gives a number that is the same for routines that do.
    pub fn add(&mut self, routine: usize, kind: RoutineKind, family: usize, builder: &mut Builder) -> usize {
        builder.prune();
        let index = self.index.entry((kind, family)).or_default();
        let shape = index.get(&builder.body).copied().unwrap_or_else(|| {
            index.insert(builder.body.clone(), self.groups.len());
            self.groups.push(Group { kind, routines: Vec::new(), constants: Vec::new() });
            self.groups.len() - 1
        });
        self.groups[shape].routines.push(routine);
        self.groups[shape].constants.extend(&builder.constants);
        shape
    }

    /// How many there are so far.
    pub fn count(&self) -> usize {
        self.groups.len()
    }

    pub fn finish(self, routine_count: usize) -> Code {
        let mut bodies: Vec<_> = self.index.into_values().flatten().collect();
        bodies.sort_by_key(|&(_, shape)| shape);
        let mut code = Code { routines: vec![Routine::default(); routine_count], ..Code::default() };
        for ((body, _), group) in bodies.into_iter().zip(self.groups) {
            let longest = if group.routines.len() > MANY_ROUTINES { LONGEST_PERIOD } else { 1 };
            match (1..=longest).find(|&period| group.routines.len() >= 4 && group.is_regular(period)) {
                Some(period) => {
                    (0..period).for_each(|phase| group.add_to(&mut code, body.clone(), phase, Some(period)))
                }
                None => group.add_to(&mut code, body, 0, None),
            }
        }
        code
    }
}

impl Group {
    fn row(&self, row: usize) -> &[Word] {
        let width = self.constants.len() / self.routines.len();
        &self.constants[row * width..][..width]
    }

    /// Whether the routines' numbers and constants all change by equal steps from one period to the next.
    fn is_regular(&self, period: usize) -> bool {
        (2 * period..self.routines.len()).all(|last| {
            let [a, b, c] = [last - 2 * period, last - period, last];
            let words = self.row(a).iter().zip(self.row(b)).zip(self.row(c));
            self.routines[a] < self.routines[b]
                && self.routines[a] + self.routines[c] == 2 * self.routines[b]
                && words.into_iter().all(|((&a, &b), &c)| {
                    a.wrapping_add(c) == b.wrapping_mul(2) || [a, b, c].into_iter().all(is_large)
                })
        })
    }

    /// Makes a shape of every routine, or with a `period`, of those at one place in it.
    fn add_to(&self, code: &mut Code, body: Body, phase: usize, period: Option<usize>) {
        let rows = (phase..self.routines.len()).step_by(period.unwrap_or(1));
        let (mut fields, mut by_steps) = (Vec::new(), FxHashMap::<Vec<Word>, usize>::default());
        let mut field = |column: usize| {
            fields.push(column);
            fields.len() - 1
        };
        let (width, is_alone) = (self.row(phase).len(), rows.len() == 1);
        let mut bases = FxHashMap::default();
        let constants = self.row(phase).iter().enumerate().map(|(column, &first)| {
            let steps = rows.clone().map(|row| self.constants[row * width + column].wrapping_sub(first));
            match period {
                _ if is_large(first) => Constant::Field { index: field(column), offset: 0 },
                _ if is_alone || steps.clone().all(|step| step == 0) => Constant::Fixed(first),
                Some(period) => {
                    Constant::Stepping { first, step: self.row(phase + period)[column].wrapping_sub(first) }
                }
                None => {
                    let index = *by_steps.entry(steps.collect()).or_insert_with(|| field(column));
                    Constant::Field {
                        index,
                        offset: first.wrapping_sub(*bases.entry(index).or_insert(first)) as i32,
                    }
                }
            }
        });
        let constants = constants.collect();
        let mut record = None;
        for row in rows {
            let words = fields.iter().map(|&column| self.row(row)[column]);
            if record.is_none_or(|start| !words.clone().eq(code.records[start..].iter().copied())) {
                record = Some(code.records.len());
                code.records.extend(words);
            }
            code.routines[self.routines[row]] =
                Routine { shape: code.shapes.len() as u32, record: record.unwrap_or(0) as u32 };
        }
        let numbers = period.map_or((0, 1), |period| {
            (self.routines[phase], self.routines[phase + period] - self.routines[phase])
        });
        code.shapes.push(Shape { kind: self.kind, body, constants, numbers });
    }
}
