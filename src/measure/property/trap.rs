//! Proves that a history is trapped: it goes on firing, but among a few states in which the goal never
//! holds and no reward is earned.

use guardsim_lang::gts::{EventId, Expr, Extension, ExtensionKind, Fault, Flows, Model, Word};
use rustc_hash::FxHashSet;

pub struct Trap {
    /// `None` if time or a draw can lead to states that the transitions do not show.
    flows: Option<Flows>,
    /// A state matters if this is not false or 0 in it...
    matters: Expr,
    /// ...or if one of these events can fire in it, for an amount that is not 0.
    impulses: Vec<(EventId, Expr)>,
}

impl Trap {
    pub fn new(model: &Model, matters: Expr, impulses: Vec<(EventId, Expr)>) -> Self {
        let hides_states =
            |it: &Extension| !matches!(it.kind, ExtensionKind::Residual | ExtensionKind::Shift);
        let is_closed = !matters.reads_date() && !model.extensions().iter().any(hides_states);
        Self { flows: is_closed.then(|| Flows::new(model)), matters, impulses }
    }

    /// True only if it is proved within about `effort` evaluations of a guard or an action. Every enabled
    /// transition is followed, whatever its delay, which can only make the proof fail.
    pub fn holds(&self, model: &Model, state: &[Word], effort: usize) -> bool {
        self.search(model, state, effort).unwrap_or(false)
    }

    fn search(&self, model: &Model, start: &[Word], effort: usize) -> Result<bool, Fault> {
        let Some(flows) = &self.flows else { return Ok(false) };
        let (mut seen, mut unexplored, mut spent) =
            (FxHashSet::from_iter([start.to_vec()]), vec![start.to_vec()], 0);
        while let Some(state) = unexplored.pop() {
            spent += model.transitions.len();
            if spent > effort || self.matters.number(&state)? != 0.0 {
                return Ok(false);
            }
            for transition in &model.transitions {
                if !transition.guard.holds(&state)? {
                    continue;
                }
                for (_, amount) in self.impulses.iter().filter(|(event, _)| *event == transition.event) {
                    if amount.number(&state)? != 0.0 {
                        return Ok(false);
                    }
                }
                for successor in model.successors(flows, transition, &state) {
                    let next = successor?.1;
                    if seen.insert(next.clone()) {
                        unexplored.push(next);
                    }
                    spent += 1 + state.len() / 4;
                    if spent > effort {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }
}
