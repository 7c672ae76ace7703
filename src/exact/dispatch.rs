//! A decision tree that skips transitions whose guards cannot hold, for models with many of them.

use guardsim_lang::gts::range::Constraints;
use guardsim_lang::gts::{Expr, VariableId, Word};
use std::collections::BTreeMap;

pub enum Dispatch {
    Leaf(Vec<usize>),
    /// The first subtree is for the states in which the variable is below the value.
    Split(VariableId, i64, Box<[Dispatch; 2]>),
}

impl Dispatch {
    const LEAF_SIZE: usize = 6;

    pub fn new<'a>(guards: impl Iterator<Item = &'a Expr>) -> Self {
        // Only leading tests count: skipping the guard must not hide a fault in it.
        let tests = |guard: &Expr| {
            Constraints::of_tests(guard.conjuncts().into_iter().map_while(Expr::as_range_test))
        };
        let tests: Vec<_> = guards.map(tests).collect();
        Self::of((0..tests.len()).collect(), &tests)
    }

    fn of(members: Vec<usize>, tests: &[Constraints]) -> Self {
        let mut ends = BTreeMap::<VariableId, (Vec<i64>, Vec<i64>)>::new();
        for (&variable, &(low, high)) in members.iter().flat_map(|&member| &tests[member].0) {
            let (lows, highs) = ends.entry(variable).or_default();
            lows.push(low);
            highs.push(high);
        }
        let (count, mut best) = (members.len(), None);
        for (&variable, (lows, highs)) in &mut ends {
            lows.sort_unstable();
            highs.sort_unstable();
            for &cut in lows.iter() {
                let above = lows.len() - lows.partition_point(|&low| low < cut);
                let below = highs.partition_point(|&high| high < cut);
                // Transitions on neither side of the cut go into both subtrees, so they must be few.
                if 5 * (above + below) >= 4 * count && 8 * above.min(below) >= count {
                    best = best.max(Some((above.min(below), variable, cut)));
                }
            }
        }
        let Some((_, variable, cut)) = best.filter(|_| count > Self::LEAF_SIZE) else {
            return Self::Leaf(members);
        };
        let side = |keeps: &dyn Fn(&(i64, i64)) -> bool| {
            let kept =
                members.iter().copied().filter(|&member| tests[member].0.get(&variable).is_none_or(keeps));
            Self::of(kept.collect(), tests)
        };
        Self::Split(variable, cut, Box::new([side(&|range| range.0 < cut), side(&|range| range.1 >= cut)]))
    }

    /// The indices of the guards that may hold, in order.
    #[inline]
    pub fn candidates(&self, state: &[Word]) -> &[usize] {
        let mut node = self;
        loop {
            match node {
                Self::Leaf(members) => return members,
                Self::Split(variable, cut, sides) => {
                    node = &sides[usize::from(state[*variable] as i64 >= *cut)]
                }
            }
        }
    }
}
