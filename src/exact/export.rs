//! Any Markovian model in the PRISM language.

use super::chain::{Chain, Scope, Start};
use super::control::{Control, Meter};
use super::{DEFAULT_MEMORY, Refusal};
use guardsim_lang::gts::Model;
use guardsim_lang::prism::export::{self, Table};
use guardsim_lang::source::Diagnostic;

/// The most values and arcs in a table of states; more would be a file that no tool reads.
const MAX_TABLE: usize = 20_000_000;

/// PRISM has no immediate transitions, loops of flows or Real variables. A model with any of them is
/// written as the list of its states.
pub fn to_prism(model: &Model) -> Result<String, Diagnostic> {
    if let Some(text) = export::structure(model) {
        return Ok(text);
    }
    let too_large = || {
        Diagnostic::error("this model has too many states to be written as a table")
            .note("PRISM has no other form for immediate transitions, loops of flows or Real state variables")
    };
    let chain = Chain::build(model, DEFAULT_MEMORY.into(), Scope::WHOLE, Meter::new(Control::silent(), None))
        .map_err(|refusal| match refusal {
            Refusal::NotMarkovian(error) | Refusal::Fault(error) => error,
            Refusal::TooLarge(_) | Refusal::Cancelled => too_large(),
        })?;
    if chain.size() * model.variables.len() + chain.arcs() > MAX_TABLE {
        return Err(too_large());
    }
    let initial = match &chain.start {
        Start::Several(count) => *count,
        Start::Distribution(start) if start.len() == 1 => 1,
        Start::Distribution(start) => {
            let message =
                format!("immediate transitions start this model at random, in one of {} states", start.len());
            return Err(Diagnostic::error(message)
                .note("a PRISM model has no initial distribution")
                .help("`guardsim query` answers properties of the model as it is"));
        }
    };
    let mut table = Table { states: Vec::new(), rows: Vec::new(), initial };
    for id in 0..chain.size() {
        let mut state = vec![0; model.variables.len()];
        chain.load(id, &mut state)?;
        let mut moves = Vec::new();
        chain.rules.timed_moves(&state, &mut moves, &mut Default::default())?;
        let own = (!moves.is_empty() && chain.loops[id] > 0.0).then_some((id, chain.loops[id]));
        table.rows.push(chain.matrix.row(id).chain(own).collect());
        table.states.push(state);
    }
    export::table(model, &table)
}
