//! Sums, and whether they reach a threshold: k out of n, or capacity against demand.

use super::{Cases, Compiler, Symbolic};
use crate::bdd::circuit::Literal;
use guardsim_lang::gts::{BinaryOp, NaryOp, Type, Value, Word};
use std::collections::BTreeMap;

/// Whole numbers up to this size add up exactly, in any order and as either type.
const MAX_WHOLE: f64 = 1e9;

fn number(ty: Type, word: Word) -> f64 {
    Value::from_word(ty, word).to_f64()
}

fn is_whole(ty: Type, term: &Cases) -> bool {
    term.cases.iter().map(|case| number(ty, case.0)).all(|it| it.fract() == 0.0 && it.abs() <= MAX_WHOLE)
}

impl Compiler<'_> {
    pub(super) fn sum(&mut self, op: NaryOp, ty: Type, operands: Vec<Symbolic>) -> Option<Symbolic> {
        let terms = |operand: &Symbolic| match operand {
            Symbolic::Cases(cases) => vec![cases.clone()],
            Symbolic::Sum(_, terms) => terms.to_vec(),
        };
        let spread: Vec<_> = operands.iter().flat_map(terms).collect();
        self.spend(spread.len())?;
        if spread.iter().all(|term| term.is_total && is_whole(ty, term)) {
            return Some(Symbolic::Sum(ty, spread.into()));
        }
        let terms = operands.into_iter().map(|it| self.listed(it)).collect::<Option<Vec<_>>>()?;
        let is_plain =
            |term: &Cases| term.is_total && term.cases.iter().all(|it| number(ty, it.0).is_finite());
        match ty == Type::Real && terms.iter().all(is_plain) {
            true => Some(Symbolic::Sum(ty, terms.into())),
            false => self.fold(op, ty, &terms).map(Symbolic::Cases),
        }
    }

    /// The outer `None` if neither side is a sum, and the inner one if the equations are too large.
    pub(super) fn compare_sum(
        &mut self,
        op: BinaryOp,
        left: &Symbolic,
        right: &Symbolic,
    ) -> Option<Option<Literal>> {
        let (ty, terms, other, is_flipped) = match (left, right) {
            (Symbolic::Sum(ty, terms), other) => (*ty, terms, other, false),
            (other, Symbolic::Sum(ty, terms)) => (*ty, terms, other, true),
            _ => return None,
        };
        let limits = self.listed(other.clone()).filter(|limits| limits.is_total)?;
        let holds = |&(limit, condition): &(Word, Literal)| {
            let limit = number(ty, limit);
            let mut reaches = |limit: f64| self.reaches(ty, terms, limit);
            let holds = match (op, is_flipped) {
                (BinaryOp::GreaterEqual, false) | (BinaryOp::LessEqual, true) => reaches(limit)?,
                (BinaryOp::Greater, false) | (BinaryOp::Less, true) => reaches(limit.next_up())?,
                (BinaryOp::Less, false) | (BinaryOp::Greater, true) => !reaches(limit)?,
                (BinaryOp::LessEqual, false) | (BinaryOp::GreaterEqual, true) => !reaches(limit.next_up())?,
                _ => {
                    let bounds = [reaches(limit)?, !reaches(limit.next_up())?];
                    self.circuit.and(bounds).negated_if(op == BinaryOp::NotEqual)
                }
            };
            Some(self.circuit.and([condition, holds]))
        };
        let all: Option<Vec<_>> = limits.cases.iter().map(holds).collect();
        Some(all.map(|all| self.circuit.or(all)))
    }

    /// That the terms, added from left to right, come to `limit` or more. It negates no condition.
    fn reaches(&mut self, ty: Type, terms: &[Cases], limit: f64) -> Option<Literal> {
        // The values of each term in increasing order, each with the condition that the term is at least that.
        let mut steps = Vec::new();
        for term in terms {
            let mut own: Vec<_> = term.cases.iter().map(|case| (number(ty, case.0), case.1)).collect();
            own.sort_by(|a, b| a.0.total_cmp(&b.0));
            (1..own.len())
                .rev()
                .for_each(|place| own[place - 1].1 = self.circuit.or([own[place - 1].1, own[place].1]));
            own.first_mut()?.1 = Literal::TRUE;
            steps.push(own);
        }
        let are_whole = terms.iter().all(|term| is_whole(ty, term));
        if are_whole && steps.iter().all(|own| own.len() == 1 || own.len() == 2 && own[1].0 == own[0].0 + 1.0)
        {
            let inputs: Vec<_> = steps.iter().filter_map(|own| Some(own.get(1)?.1)).collect();
            let needed = (limit.ceil() - steps.iter().map(|own| own[0].0).sum::<f64>()).max(0.0) as usize;
            self.spend(needed.min(inputs.len()) * inputs.len().saturating_sub(needed))?;
            let vote = self.circuit.at_least(needed, &inputs);
            if 1 < needed && needed < inputs.len() {
                self.votes.insert(vote, (needed, inputs));
            }
            return Some(vote);
        }
        // The least and the most that the terms from each place on can add.
        let mut rests = vec![[0.0; 2]; steps.len() + 1];
        for (place, own) in steps.iter().enumerate().rev() {
            rests[place] = [rests[place + 1][0] + own[0].0, rests[place + 1][1] + own[own.len() - 1].0];
        }
        let decided = |place: usize, sum: f64| {
            let widen = |[least, most]: [f64; 2], own: &Vec<(f64, _)>| {
                [least + own[0].0, most + own[own.len() - 1].0]
            };
            let [least, most] = if are_whole {
                rests[place].map(|rest| sum + rest)
            } else {
                steps[place..].iter().fold([sum; 2], widen)
            };
            (least >= limit || most < limit).then(|| Literal::constant(least >= limit))
        };
        // For each place, the sums so far that leave it open, and what then remains to hold.
        let mut open = vec![BTreeMap::from([(0f64.to_bits(), Literal::FALSE)])];
        for (place, own) in steps.iter().enumerate() {
            self.spend(open[place].len() * own.len())?;
            let sums =
                open[place].keys().flat_map(|&sum| own.iter().map(move |step| f64::from_bits(sum) + step.0));
            let sums = sums.filter(|&sum| decided(place + 1, sum).is_none());
            open.push(sums.map(|sum| (sum.to_bits(), Literal::FALSE)).collect());
        }
        for (place, own) in steps.iter().enumerate().rev() {
            let later = open.pop()?;
            for (&sum, holds) in &mut open[place] {
                let after = |sum: f64| decided(place + 1, sum).unwrap_or_else(|| later[&sum.to_bits()]);
                let ways: Vec<_> = own
                    .iter()
                    .rev()
                    .map(|step| self.circuit.and([step.1, after(f64::from_bits(sum) + step.0)]))
                    .collect();
                *holds = self.circuit.or(ways);
            }
        }
        open[0].values().next().copied()
    }
}
