//! The assertion, compiled: after a firing, only the flows that read what changed are computed again.

use super::code::{Code, Compiler};
use guardsim_lang::gts::{Fault, Flows, Model, Type, VariableId, Word};

/// A flow with one assignment and no loop.
struct Single {
    variable: VariableId,
    condition: Code,
    value: Code,
    reset: Word,
    is_real: bool,
}

pub struct Assertion<'a> {
    model: &'a Model,
    pub flows: Flows,
    /// For each component: its quick form if it has one, and the work of computing it.
    components: Vec<(Option<Single>, u64)>,
    /// For each variable, the later components that read it.
    pub readers: Vec<Vec<u32>>,
}

/// What one thread keeps between firings.
#[derive(Default)]
pub struct Scratch {
    /// A bit for each component that must be computed again.
    stale: Vec<u64>,
    /// Counted since it was last taken.
    pub work: u64,
}

impl<'a> Assertion<'a> {
    pub fn new(model: &'a Model, compiler: &mut Compiler) -> Self {
        let (flows, mut readers) = (Flows::new(model), vec![Vec::new(); model.variables.len()]);
        let mut components = Vec::new();
        for (index, component) in (0u32..).zip(&flows.components) {
            let mut work = 0;
            for assignment in component.assignments.iter().map(|&it| &model.assertion[it]) {
                work += Code::work_of(&assignment.condition) + Code::work_of(&assignment.value);
                assignment.for_each_read(&mut |read| {
                    if readers[read].last() != Some(&index)
                        && component.variables.binary_search(&read).is_err()
                    {
                        readers[read].push(index);
                    }
                });
            }
            let single = match component.assignments[..] {
                [only] if !component.is_loop => {
                    let (assignment, variable) = (&model.assertion[only], component.variables[0]);
                    Some(Single {
                        variable,
                        condition: compiler.code(&assignment.condition),
                        value: compiler.code(&assignment.value),
                        reset: model.variables[variable].initial.word(),
                        is_real: assignment.value.ty() == Type::Real,
                    })
                }
                _ => None,
            };
            components.push((single, work));
        }
        Self { model, flows, components, readers }
    }

    /// Tells whether any flow of the component may have changed.
    #[inline]
    fn compute(&self, index: usize, state: &mut [Word], scratch: &mut Scratch) -> Result<bool, Fault> {
        let (single, work) = &self.components[index];
        scratch.work += work;
        if let Some(Single { variable, condition, value, reset, is_real }) = single {
            let value = if condition.holds(state)? { value.eval(state)? } else { *reset };
            if !(*is_real && f64::from_bits(value).is_nan()) {
                return Ok(std::mem::replace(&mut state[*variable], value) != value);
            }
        }
        self.flows.components[index].propagate(self.model, state).map(|()| true)
    }

    #[inline]
    pub fn propagate(&self, state: &mut [Word], scratch: &mut Scratch) -> Result<(), Fault> {
        (0..self.components.len()).try_for_each(|index| self.compute(index, state, scratch).map(drop))
    }

    /// Notes that a variable is about to change, or has. [`Self::update`] then brings the flows up to date.
    #[inline]
    pub fn touch(&self, variable: VariableId, scratch: &mut Scratch) {
        for &reader in &self.readers[variable] {
            scratch.stale[reader as usize / 64] |= 1 << (reader % 64);
        }
    }

    pub fn scratch(&self) -> Scratch {
        Scratch { stale: vec![0; self.components.len().div_ceil(64)], work: 0 }
    }

    #[inline]
    pub fn update(&self, state: &mut [Word], scratch: &mut Scratch) -> Result<(), Fault> {
        for word in 0..scratch.stale.len() {
            while let bits @ 1.. = scratch.stale[word] {
                scratch.stale[word] = bits & (bits - 1);
                let index = 64 * word + bits.trailing_zeros() as usize;
                if self.compute(index, state, scratch)? {
                    self.flows.components[index].variables.iter().for_each(|&flow| self.touch(flow, scratch));
                }
            }
        }
        Ok(())
    }
}
