//! Cut sets and importance of a static fault tree: a Boolean function of independent events.

use super::findings::*;
use crate::bdd::{Conditional, Equations, Limits, Literal};
use crate::error::{Error, Result};
use crate::measure::sampling::Ending;
use crate::numbers::{listed, significant};
use guardsim_lang::fault_tree::Unavailability;
use guardsim_lang::gts::Expr;
use guardsim_lang::load::Loaded;

pub struct StaticTree {
    /// Its variables are the events.
    pub equations: Equations,
    pub names: Vec<String>,
    /// NaN for an event that has none.
    pub probabilities: Vec<f64>,
    /// How each depends on the date, where that is known.
    pub laws: Vec<Option<Unavailability>>,
    /// Whether it was written as a fault tree. If not, independence was found and is not assumed.
    pub is_given: bool,
}

impl StaticTree {
    /// `None` unless the model is an Open-PSA tree, and the condition a function of its events alone.
    pub fn of_open_psa(loaded: &Loaded, down: &Expr, date: Option<f64>) -> Option<Self> {
        let events = &loaded.basic_events.as_ref()?.events;
        let equations = Equations::of_basic_events(&loaded.model, down, events)?;
        Some(Self {
            equations,
            names: events.iter().map(|event| event.name.clone()).collect(),
            probabilities: events
                .iter()
                .map(|it| it.unavailability.at(date.unwrap_or(f64::INFINITY)))
                .collect(),
            laws: events.iter().map(|event| Some(event.unavailability)).collect(),
            is_given: true,
        })
    }

    /// The events that have no probability.
    fn unknown(&self) -> Vec<&str> {
        self.names
            .iter()
            .zip(&self.probabilities)
            .filter(|it| it.1.is_nan())
            .map(|it| it.0.as_str())
            .collect()
    }

    fn importance(
        &self,
        solved: &Solved,
        top: Figure,
        limits: Limits,
        caveats: &mut Vec<String>,
    ) -> Vec<Importance> {
        let (chances, is_whole) = (&self.probabilities, solved.threshold.is_none());
        let [lower, upper] = match (&solved.exact, &solved.bounds) {
            (None, Some(bounds)) => bounds.each_ref().map(|bound| bound.conditionals(chances)),
            (exact, _) => [(); 2].map(|()| exact.iter().flat_map(|it| it.conditionals(chances)).collect()),
        };
        let unions = solved.sets.unions(chances, limits.with_work(limits.work / 5));
        let is_monotone = self.equations.circuit.is_monotone(self.equations.root);
        let sums = solved.sets.sums(chances);
        let mut bounded = Vec::new();
        let of_event = |event: usize| {
            let (chance, Conditional { given, birnbaum }) = (chances[event], lower[event]);
            let [without, with] = [0, 1].map(|it| Figure::between(given[it], upper[event].given[it]));
            let birnbaum = match solved.exact {
                Some(_) => Figure::exact(birnbaum),
                None => Figure::of([with, without], |[with, without]| with - without)
                    .within(f64::from(is_monotone) - 1.0, 1.0),
            };
            // Where the event is critical, a minimal cut set holds it; and where one does, the event has occurred.
            let (least, most) =
                (chance * birnbaum.low.max(0.0), chance * if is_monotone { with.high } else { 1.0 });
            let union = match unions[event] {
                Some(union) if is_whole => Figure::exact(union),
                Some(part) => Figure::between(least.max(part).min(most), most),
                None if is_whole => Figure::between(least, most.min(sums[event]).max(least)),
                None => Figure::between(least, most),
            };
            bounded.extend((union.low < union.high).then_some(self.names[event].as_str()));
            let over_top = |figure| Figure::of([figure, top], |[figure, top]| figure / top);
            let most = if is_monotone { 1.0 } else { f64::INFINITY };
            let criticality = Figure::of([birnbaum, top], |[birnbaum, top]| birnbaum * chance / top + 0.0);
            let reduction = Figure::of([top, without], |[top, without]| top / without);
            let factors = [
                birnbaum,
                criticality.within(-f64::MAX, 1.0),
                over_top(union).within(0.0, most),
                over_top(with),
                reduction,
            ];
            Importance { event: self.names[event].clone(), probability: Figure::exact(chance), factors }
        };
        let all = (0..chances.len()).map(of_event).collect();
        if solved.exact.is_some() && !bounded.is_empty() {
            caveats.push(format!(
                "the Fussell-Vesely factor of {} is given by bounds, since the union of the cut sets is too large; \
                 --memory allows more",
                listed(&bounded)
            ));
        }
        all
    }

    pub fn analyse(&self, request: &Request, limits: Limits) -> Result<Findings> {
        let (Equations { circuit, root, undefined, .. }, unknown) = (&self.equations, self.unknown());
        let mut caveats = Vec::new();
        if !unknown.is_empty() {
            let message = format!("no probability is given for {}", listed(&unknown));
            if request.wants_importance {
                return Err(Error::model(message)
                    .help("give the file that has the data, or use --set NAME.probability=P"));
            }
            caveats.push(message + ", so the cut sets are listed by order");
        }
        let weights: Vec<_> =
            self.probabilities.iter().map(|&it| if unknown.is_empty() { it } else { 0.25 }).collect();
        if *undefined != Literal::FALSE
            && !Solved::new(circuit, *undefined, &weights, usize::MAX, limits)?.counts.is_empty()
        {
            return Err(super::structure::undefined());
        }
        let solved = Solved::new(circuit, *root, &weights, request.max_order, limits)?;
        let chance = |diagram: &crate::bdd::Diagram| diagram.chance(&self.probabilities)[1];
        let (probability, basis) = match (&solved.exact, &solved.bounds) {
            (None, Some([lower, upper])) => (Figure::between(chance(lower), chance(upper)), Basis::CutOff),
            (exact, _) => (Figure::exact(exact.as_ref().map_or(f64::NAN, chance)), Basis::Exact),
        };
        caveats.extend(solved.threshold.map(|threshold| {
            format!(
                "the tree is too large for an exact answer, so a cut-off was used: {}cut sets less likely than {} may \
                 be missing from the count and the list; --memory allows more",
                if basis == Basis::CutOff { "probabilities are given by bounds, and " } else { "" },
                significant(threshold * 1.05, 2)
            )
        }));
        let sets = solved
            .sets
            .likeliest(&weights, request.limit, request.max_order, limits)
            .ok_or_else(|| too_large(limits))?;
        let product = |set: &[usize]| set.iter().map(|&event| self.probabilities[event]).product();
        let mut listed: Vec<_> =
            sets.iter().map(|set| (named(set, &self.names), Figure::exact(product(set)))).collect();
        if unknown.is_empty() {
            sort_listed(&mut listed);
        }
        let importance =
            request.wants_importance.then(|| self.importance(&solved, probability, limits, &mut caveats));
        if limits.is_cancelled() {
            return Err(Error::interrupted());
        }
        let mut assumptions = vec![String::from(match self.is_given {
            true => "The basic events are taken to be independent, as the tree says.",
            false => {
                "The events are independent in this model, so the probability of a cut set is their product."
            }
        })];
        if self.is_given && !circuit.is_monotone(*root) {
            assumptions.push(
                "The tree has negations: its cut sets leave out the events that must not occur.".into(),
            );
        }
        Ok(Findings {
            probability,
            basis,
            runs: 0,
            is_independent: true,
            is_complete: solved.threshold.is_none(),
            counts: solved.counts,
            listed,
            importance: importance.unwrap_or_default(),
            assumptions,
            caveats,
            ending: Ending::Complete,
        })
    }
}
