//! Common-cause groups: each set of members that can fail together is a basic event of its own.

use super::syntax::{Group, GroupModel};
use crate::assemble::Checked;
use crate::gts::Number;
use crate::source::Diagnostic;

/// The most events of one group.
const MAX_EVENTS: f64 = 100_000.0;

/// How far from 1 the factors of the phi model may sum.
const PHI_TOLERANCE: f64 = 1e-4;

fn binomial(n: usize, k: usize) -> f64 {
    (0..k).fold(1.0, |product, it| product * (n - it) as f64 / (it + 1) as f64)
}

/// For each size of a set that has events: the share of a member's probability that one such set has.
fn shares(group: &Group, factors: &[f64]) -> Checked<Vec<(usize, f64)>> {
    let (members, sum) = (group.members.len(), factors.iter().sum::<f64>());
    let sets = |size: usize| binomial(members - 1, size - 1);
    let weighted: f64 = factors.iter().zip(1..).map(|(factor, size)| f64::from(size) * factor).sum();
    let wrong_sum = |wanted: &str| {
        let message = format!("the factors of `{}` sum to {}, {wanted}", group.name.text(), Number(sum));
        Err(Diagnostic::error(message).at(&group.name))
    };
    let sized = (1..).zip(factors);
    Ok(match group.model {
        GroupModel::Beta => vec![(1, 1.0 - factors[0]), (members, factors[0])],
        GroupModel::GreekLetters => {
            let stops = |size: usize| 1.0 - factors.get(size - 1).unwrap_or(&0.0);
            let share = |size: usize| factors[..size - 1].iter().product::<f64>() * stops(size) / sets(size);
            (1..=factors.len() + 1).map(|size| (size, share(size))).collect()
        }
        GroupModel::Alpha if sum == 0.0 => return wrong_sum("so no failure has any size"),
        GroupModel::Alpha => {
            sized.map(|(size, it)| (size, size as f64 * it / (sets(size) * weighted))).collect()
        }
        GroupModel::Phi if (sum - 1.0).abs() > PHI_TOLERANCE => return wrong_sum("not to 1"),
        GroupModel::Phi => sized.map(|(size, &factor)| (size, factor)).collect(),
    })
}

/// Each event of a group, as the places of its members and its share of the probability of one member.
pub fn events(group: &Group, factors: &[f64]) -> Checked<Vec<(Vec<usize>, f64)>> {
    let (shares, members) = (shares(group, factors)?, group.members.len());
    let count = |size: usize| binomial(members, size.min(members - size));
    if shares.iter().map(|it| count(it.0)).sum::<f64>() > MAX_EVENTS {
        let message = format!("the group `{}` makes more than {MAX_EVENTS} events", group.name.text());
        return Err(Diagnostic::error(message)
            .at(&group.name)
            .help("give fewer factors, or use `beta-factor`"));
    }
    let mut events = Vec::new();
    for (size, share) in shares {
        let mut set: Vec<_> = (0..size).collect();
        loop {
            events.push((set.clone(), share));
            let Some(moved) = (0..size).rfind(|&place| set[place] < members - size + place) else { break };
            let first = set[moved] + 1;
            set[moved..].iter_mut().zip(first..).for_each(|(member, next)| *member = next);
        }
    }
    Ok(events)
}
