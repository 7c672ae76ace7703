//! Trees of histories from the rare-event engine. Each history that goes down has a weight.

use super::rounds::{Sampler, Source};
use super::tally::{Example, Search, Tally};
use crate::causes::Minimiser;
use crate::error::Error;
use crate::rare::{Accrual, Branching, Horizon, Payoff, Prepared, Refusal, Tree};
use crate::simulate::Stop;
use crate::simulate::driver::Failure;
use crate::stats::Branched;
use guardsim_lang::gts::{self, Expr, Number, TransitionId};
use std::cell::RefCell;
use std::rc::Rc;

pub struct Trees<'a> {
    search: &'a Search<'a>,
    plan: Branching,
}

impl<'a> Trees<'a> {
    /// The error says why the histories must be plain.
    pub fn new(search: &'a Search<'a>, flat: &gts::Model) -> Result<Self, String> {
        let payoff =
            Payoff::of_term(Accrual::Reached { goal: search.down.clone(), hold: Expr::boolean(true) });
        if search.time == 0.0 {
            return Err("the mission has no length".into());
        }
        let (request, horizon) =
            (search.context.branching(search.sampling), Horizon::Dates(vec![search.time]));
        match search.context.prepare(&request, flat, payoff, &horizon) {
            Ok(Prepared { plan, .. }) if plan.baselines() == [0.0] => Ok(Self { search, plan }),
            Ok(_) => Err("the system goes down with nothing unusual".into()),
            Err(Refusal::Untreated(reason)) => Err(reason),
            Err(Refusal::Stopped(Stop::Interrupted)) => Err("the study was interrupted".into()),
            Err(Refusal::Stopped(Stop::Fault { .. })) => Err("a trial of it met a fault of the model".into()),
        }
    }
}

impl Source for Trees<'_> {
    fn sampler(&self) -> Sampler<'_> {
        let Search { context, marked, down, sampling, path, .. } = self.search;
        let (mut minimiser, mut path) = (Minimiser::new(marked, down), (*path).clone());
        let (mut tree, mut scratch, hits) =
            (Tree::new(&self.plan, &context.cancel), Vec::new(), Rc::new(RefCell::new(Vec::new())));
        let heard = hits.clone();
        tree.listen(Box::new(move |transitions: &[TransitionId], weight| {
            minimiser.follow(transitions, &mut path);
            heard.borrow_mut().push((
                minimiser.minimise(&path),
                weight,
                Example::Script(transitions.len(), transitions.into()),
            ));
        }));
        Box::new(move |number, tally| {
            let was_capped = self.plan.sample(&mut tree, sampling.seed, number, &mut scratch)?.was_capped;
            tally.capped += u64::from(was_capped);
            tally.add(hits.take());
            Ok(())
        })
    }

    fn blank(&self) -> Tally {
        let unforeseen = self.plan.unforeseen().into_iter().map(String::from).collect();
        Tally::new(Some(Branched {
            unforeseen,
            expected: self.plan.expectations()[0],
            ..Branched::default()
        }))
    }

    fn failure(&self, Failure { history, date, fault, .. }: Failure) -> Error {
        Error::from(fault).note(format!("in a copy of history {history}, at date {}", Number(date)))
    }
}
