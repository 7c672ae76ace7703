//! How large the chain of a line is, with no need to explore it.

use crate::gts::Model;

/// Rather fewer than the arcs of the chain, if every machine can break and be mended. While no buffer is empty
/// or full, the machines go from any combination of up and down to any other. A buffer of 1 is always one or
/// the other, so it about halves those combinations.
pub fn rough_arcs(line: &Model) -> Option<f64> {
    let mut arcs = 1.0;
    for parameter in &line.parameters {
        let (letter, ordinal) = parameter.name.split_at(1);
        let value = parameter.value.to_f64();
        arcs *= match letter {
            _ if ordinal.parse::<usize>().is_err() => 1.0,
            "p" | "r" if value == 0.0 || value == 1.0 => return None,
            "p" | "r" => 2.0,
            "c" => (value - 1.0).max(0.5),
            _ => 1.0,
        };
    }
    Some(arcs)
}
