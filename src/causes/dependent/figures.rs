//! Probabilities and importance factors from the distributions of independent groups of parts, with their intervals.
//!
//! Each factor is a monotone function of a few probabilities, and its interval is its range over theirs. That errs on
//! the wide side, however those are correlated.

use crate::bdd::{Joint, Limits, Multiway};
use crate::causes::distribution::{BATCHES, Distribution};
use crate::causes::findings::*;
use crate::measure::sampling::Ending;
use crate::stats::student_quantile;
use num_bigint::BigUint;
use rayon::prelude::*;

/// A warning comes if the cut sets add up to less than this share of the probability of being down.
const EXPLAINED: f64 = 0.98;

/// Parts whose outcomes are found together.
#[derive(Default)]
pub struct Group {
    pub parts: Vec<usize>,
    /// Those that are followed. An outcome ends with whether each is in effect.
    pub events: Vec<usize>,
    pub distribution: Distribution,
}

pub struct Figures<'a> {
    joint: Joint<'a>,
    tables: Tables<'a>,
}

struct Tables<'a> {
    down: Multiway,
    groups: &'a [Group],
    /// For each outcome of each group, whether each of its events is in effect; more follows.
    encoded: &'a [Vec<Vec<bool>>],
    names: &'a [String],
    /// For each event that is followed: its group, and its place there.
    places: Vec<Option<(usize, usize)>>,
    /// 1 if all is exact.
    rows: usize,
    quantile: f64,
}

impl Tables<'_> {
    /// From a value for each row. The jackknife gives the standard error. The interval is that of a count of rare
    /// events with the same relative error (Wilson and Hilferty's form), so it leans upwards where few were seen.
    fn figure(&self, rows: &[f64]) -> Figure {
        let (value, others) = (rows[0].max(0.0), &rows[1..]);
        let mean = others.iter().sum::<f64>() / BATCHES as f64;
        let variance =
            others.iter().map(|it| (it - mean).powi(2)).sum::<f64>() * (1.0 - 1.0 / BATCHES as f64);
        let count = value * value / variance;
        if !(count > 0.0 && count < 1e24) {
            return Figure::exact(value);
        }
        let end = |seen: f64, quantile: f64| {
            value * seen / count * (1.0 - 1.0 / (9.0 * seen) + quantile / (3.0 * seen.sqrt())).powi(3)
        };
        Figure { value, low: end(count, -self.quantile).min(value), high: end(count + 1.0, self.quantile) }
            .within(0.0, 1.0)
    }

    /// The probability of a function, together with each of some events being in effect or not.
    fn rows(&self, function: &Multiway, given: &[(usize, bool)]) -> Vec<f64> {
        let given =
            Vec::from_iter(given.iter().filter_map(|&(event, holds)| Some((self.places[event]?, holds))));
        let mut touched = Vec::from_iter(given.iter().map(|it| it.0.0));
        touched.sort_unstable();
        touched.dedup();
        let of_row = |row: usize| {
            // Each group that is touched gets its conditional distribution.
            let (mut total, mut conditional) = (1.0, Vec::new());
            for &group in &touched {
                let fits = |outcome: &Vec<bool>| {
                    given.iter().all(|&((own, place), holds)| own != group || outcome[place] == holds)
                };
                let all = self.groups[group].distribution.row(row).iter().zip(&self.encoded[group]);
                let kept =
                    Vec::from_iter(all.map(|(&chance, outcome)| if fits(outcome) { chance } else { 0.0 }));
                let sum: f64 = kept.iter().sum();
                total *= sum;
                conditional.push((kept, sum));
            }
            let chance = |group: usize, outcome: usize| match touched.binary_search(&group) {
                Ok(place) => conditional[place].0[outcome] / conditional[place].1,
                Err(_) => self.groups[group].distribution.row(row)[outcome],
            };
            if total > 0.0 { total * function.probability(chance) } else { 0.0 }
        };
        (0..self.rows).map(of_row).collect()
    }

    /// The probability that all these events of one group are in effect.
    fn in_group(&self, group: usize, events: &[usize]) -> Figure {
        let places =
            Vec::from_iter(events.iter().filter_map(|&event| self.places[event]).filter(|it| it.0 == group));
        let distribution = &self.groups[group].distribution;
        let of_row = |row| {
            let all = distribution.row(row).iter().zip(&self.encoded[group]);
            all.filter(|(_, outcome)| places.iter().all(|place| outcome[place.1]))
                .fold(0.0, |sum, it| sum + it.0)
        };
        let figure = self.figure(&Vec::from_iter((0..self.rows).map(of_row))).within(0.0, 1.0);
        if figure.value == 0.0 { Figure { high: distribution.unseen, ..figure } } else { figure }
    }

    fn unseen(&self) -> f64 {
        self.groups.iter().map(|group| group.distribution.unseen).sum()
    }

    fn cut_set(&self, set: &[usize]) -> Figure {
        let figure =
            self.figure(&self.rows(&self.down, &Vec::from_iter(set.iter().map(|&event| (event, true)))));
        if figure.value > 0.0 {
            return figure;
        }
        let groups = std::collections::BTreeSet::from_iter(
            set.iter().filter_map(|&event| Some(self.places[event]?.0)),
        );
        Figure {
            high: groups
                .into_iter()
                .map(|group| self.in_group(group, set).high)
                .product::<f64>()
                .min(self.unseen()),
            ..figure
        }
    }
}

impl<'a> Figures<'a> {
    pub fn new(
        mut joint: Joint<'a>,
        groups: &'a [Group],
        encoded: &'a [Vec<Vec<bool>>],
        names: &'a [String],
        confidence: f64,
    ) -> Option<Self> {
        let mut places = vec![None; names.len()];
        for (group, own) in groups.iter().enumerate() {
            own.events.iter().enumerate().for_each(|(place, &event)| places[event] = Some((group, place)));
        }
        let rows = groups.iter().map(|group| group.distribution.rows.len()).max().unwrap_or(1);
        let quantile = student_quantile(0.5 + confidence / 2.0, BATCHES as f64 - 1.0);
        Some(Self {
            tables: Tables { down: joint.multiway()?, groups, encoded, names, places, rows, quantile },
            joint,
        })
    }

    /// `is_whole` says whether all the cut sets are known. `None` if the limits are passed.
    pub fn findings(
        mut self,
        solved: &Solved,
        is_whole: bool,
        request: &Request,
        max_order: usize,
        candidates: usize,
        limits: Limits,
    ) -> Option<Findings> {
        let tables = &self.tables;
        let own = |event: usize| {
            tables.places[event].map_or(Figure::exact(0.0), |it| tables.in_group(it.0, &[event]))
        };
        let chances = Vec::from_iter((0..tables.names.len()).map(own));
        let weights =
            Vec::from_iter(chances.iter().map(|it| if it.value > 0.0 { it.value } else { it.high / 4.0 }));
        let sets = solved.sets.likeliest(&weights, candidates, max_order, limits)?;
        let figures: Vec<_> = sets
            .par_iter()
            .map(|set| (!limits.is_cancelled()).then(|| tables.cut_set(set)))
            .collect::<Option<_>>()?;
        // What the cut sets that no history has shown may add.
        let are_all_tried = is_whole
            && request.max_order == usize::MAX
            && solved.counts.iter().sum::<BigUint>() <= candidates.into();
        let hidden = |is_counted: &dyn Fn(&[usize]) -> bool| {
            let unseen =
                sets.iter().zip(&figures).filter(|(set, figure)| figure.value == 0.0 && is_counted(set));
            if are_all_tried {
                unseen.fold(0.0, |sum, it| sum + it.1.high).min(tables.unseen())
            } else {
                tables.unseen()
            }
        };
        let widened =
            |figure: Figure, more: f64| Figure { high: figure.high + more, ..figure }.within(0.0, 1.0);
        let down = tables.rows(&tables.down, &[]);
        let (mut importance, mut caveats) = (Vec::new(), Vec::new());
        if request.wants_importance {
            let firsts = Vec::from_iter(
                tables
                    .encoded
                    .iter()
                    .scan(0, |count, it| Some(std::mem::replace(count, *count + it[0].len()))),
            );
            let variables =
                Vec::from_iter(tables.places.iter().map(|it| it.map(|(group, place)| firsts[group] + place)));
            for (event, union) in self
                .joint
                .with_unions(&solved.sets, &variables)
                .enumerate()
                .filter(|it| variables[it.0].is_some())
            {
                let (own, others) =
                    (hidden(&|set| set.contains(&event)), hidden(&|set| !set.contains(&event)));
                let (chance, [without, with]) =
                    (chances[event], [false, true].map(|holds| tables.rows(&tables.down, &[(event, holds)])));
                let (with, without) = (
                    widened(tables.figure(&with), own + others * chance.high),
                    widened(tables.figure(&without), others),
                );
                let share = |[part, rest]: [f64; 2]| part / (part + rest);
                let fussell_vesely = match union.map(|union| tables.rows(&union, &[])) {
                    Some(union) => {
                        let rest = tables
                            .figure(&Vec::from_iter(down.iter().zip(&union).map(|(all, part)| all - part)));
                        Figure::of([widened(tables.figure(&union), own), widened(rest, others)], share)
                    }
                    None => {
                        caveats = vec!["some Fussell-Vesely factors are given by bounds, since the unions of the cut sets are too large".into()];
                        Figure::between(0.0, Figure::of([with, without], share).high)
                    }
                };
                let (all, unless) = ([with, without, chance], |without: f64, chance: f64| {
                    (without / (1.0 - chance)).min(1.0) + 0.0 / (1.0 - chance)
                });
                let mut factors = [
                    Figure::of(all, |[with, without, chance]| with / chance - unless(without, chance))
                        .within(-1.0, 1.0),
                    Figure::of(all, |[with, without, chance]| {
                        1.0 - unless(without, chance) / (with + without)
                    })
                    .within(-f64::MAX, 1.0),
                    fussell_vesely,
                    Figure::of(all, |[with, without, chance]| with / chance / (with + without)),
                    Figure::of(all, |[with, without, chance]| (with + without) / unless(without, chance)),
                ];
                if chance.value == 0.0 && chance.high > 0.0 {
                    (factors[0].low, factors[0].high, factors[3].low, factors[3].high) =
                        (-1.0, 1.0, 0.0, f64::INFINITY);
                }
                importance.push(Importance {
                    event: tables.names[event].clone(),
                    probability: chance,
                    factors,
                });
            }
        }
        let explained: f64 = figures.iter().map(|figure| figure.value).sum();
        if are_all_tried && explained < EXPLAINED * down[0] {
            caveats.push(format!(
                "for {:.0}% or more of the probability, the system is down with no whole cut set in effect: some of the \
                 events that led there are over",
                (100.0 * (1.0 - explained / down[0])).floor()
            ));
        }
        let mut listed = Vec::from_iter(
            sets.iter().zip(&figures).map(|(set, figure)| (named(set, tables.names), *figure)),
        );
        sort_listed(&mut listed);
        listed.truncate(request.limit);
        let runs = tables.groups.iter().map(|group| group.distribution.runs).max().unwrap_or(0);
        Some(Findings {
            probability: widened(tables.figure(&down), hidden(&|_| true)),
            basis: if runs > 0 { Basis::Simulate } else { Basis::Exact },
            runs,
            is_independent: false,
            counts: solved.counts.clone(),
            is_complete: true,
            listed,
            importance,
            assumptions: Vec::new(),
            caveats,
            ending: Ending::Complete,
        })
        .filter(|_| !limits.is_cancelled())
    }
}
