//! Parts of a study that run apart, and their merging into the result of the whole.

use super::data::{Layout, StudyData};
use super::identity::Identity;
use super::stored::{self, Envelope, MIXED_DRAWS, format1, format2};
use crate::error::{Error, Result};
use crate::measure::evaluation::Evaluation;
use crate::measure::simulation::Part;
use crate::simulate::DRAWS;
use guardsim_lang::load::Language;
use std::collections::BTreeMap;
use std::path::Path;

const KIND: &str = "shard";
const MAX_LISTED: usize = 50;
const UNKNOWN_ORDER: &str = "format 1 does not record which text each file of a comparison had; they are \
    taken to be the same in all shards";

pub struct Shard {
    pub part: Part,
    draws: u32,
    /// Format 1 has none.
    pub identity: Option<Identity>,
    /// The identity of format 1.
    pub model_hash: String,
    definition: String,
    pub data: StudyData,
}

/// The text of a shard's file.
pub fn encode(part: Part, identity: &Identity, definition: String, data: StudyData) -> String {
    let (identity, data) = (identity.clone(), format2::Data::new(data));
    stored::encode(KIND, &format2::Shard { part, draws: DRAWS, identity, definition, data })
}

/// Whether data that was read from a file has the rows that its layout needs.
fn is_well_formed(data: &StudyData) -> bool {
    let width =
        |it: &Evaluation| it.samples().map_or(it.properties().len(), |samples| samples.quantities.len());
    let (all, has_indicators) = (&data.evaluations, data.evaluations.iter().any(|it| it.samples().is_some()));
    let is_even =
        all.iter().all(|it| it.samples().is_some() == has_indicators && width(it) == width(&all[0]));
    let fits = match &data.layout {
        Layout::Run => has_indicators && all.len() == 1,
        Layout::Query => !has_indicators && all.len() == 1,
        Layout::Sweep { points } => all.len() == if has_indicators { points.len() } else { 1 },
        Layout::Compare { names, .. } => {
            let paired = data.differences.iter().map(|it| (it.first, it.samples.quantities.len()));
            let is_paired = || paired.eq([(0, (2 * names.len() - 1) * width(&all[0]))]);
            names.len() > 1
                && all.len() == names.len()
                && width(&all[0]) > 0
                && (!has_indicators || is_paired())
        }
    };
    fits && is_even && data.header.sampling.check().is_ok()
}

impl Shard {
    pub fn read(path: &Path) -> Result<Self> {
        let envelope = Envelope::read(KIND, path)?;
        let (part, draws, identity, model_hash, definition, data) = if envelope.format == 1 {
            let format1::Shard { part, draws, outcome } = envelope.parse()?;
            (part, draws, None, outcome.model_hash.clone(), outcome.definition.clone(), outcome.read())
        } else {
            let format2::Shard { part, draws, identity, definition, data } = envelope.parse()?;
            (part, draws, Some(identity.clone()), identity.model_hash(), definition, data.read())
        };
        let data = data.map_err(|reason| envelope.invalid(reason))?;
        if !(1..=part.count).contains(&part.index) || !is_well_formed(&data) {
            return Err(envelope.invalid("its parts do not fit together"));
        }
        Ok(Self { part, draws, identity, model_hash, definition, data })
    }

    /// What shows that two shards are not of one study, if anything does.
    fn difference(&self, other: &Self) -> Option<String> {
        let (a, b) = (&self.data.header.sampling, &other.data.header.sampling);
        let identities = self.identity.as_ref().zip(other.identity.as_ref());
        let is_same = identities.map_or(self.definition == other.definition, |(a, b)| a.digest == b.digest);
        let checks = [
            (self.part.count == other.part.count, "the number of shards"),
            (self.model_hash == other.model_hash, "the text of the model"),
            (a.seed == b.seed, "the seed"),
            (a == b, "the number of histories, the confidence or the quantiles"),
            (is_same && self.data.matches(&other.data), "the parameters, the indicators or the dates"),
        ];
        let first = checks.into_iter().find_map(|(same, what)| (!same).then(|| what.to_owned()))?;
        Some(identities.and_then(|(a, b)| a.model_difference(b)).unwrap_or(first))
    }

    /// Whether the name of the flat model is surely that of a block, and not that of a file, which may be renamed.
    fn is_named_for_a_block(&self) -> bool {
        let command = self.data.header.replay.as_ref().and_then(|replay| shlex::split(&replay.command));
        command.is_none_or(|words| {
            words.iter().any(|word| Language::of(word).is_ok_and(|it| it == Language::AltaRica))
        })
    }

    fn warn(&mut self, warning: String) {
        let warnings = &mut self.data.header.warnings;
        warnings.extend((!warnings.contains(&warning)).then_some(warning));
    }

    /// Adds another shard of the same study.
    fn merge(&mut self, other: Self) -> Result<(), String> {
        self.difference(&other).map_or(Ok(()), Err)?;
        if self.identity.is_none() || other.identity.is_none() {
            let (ours, theirs) = (self.data.header.model_name.clone(), &other.data.header.model_name);
            let are_files = |names: &[String]| names.iter().all(|name| Language::of(name).is_ok());
            if ours != *theirs && self.is_named_for_a_block() {
                return Err(format!("the main block, which is `{ours}` and `{theirs}`"));
            } else if ours != *theirs {
                let names = format!("the shards call the model `{ours}` and `{theirs}`");
                self.warn(names + "; format 1 cannot tell whether that is one model");
            } else if matches!(&self.data.layout, Layout::Compare { names, .. } if are_files(names)) {
                self.warn(UNKNOWN_ORDER.into());
            }
        }
        if self.draws != other.draws {
            self.warn(MIXED_DRAWS.into());
        }
        self.identity = self.identity.take().or(other.identity);
        self.data.merge(other.data);
        Ok(())
    }
}

/// Merges in the order of the shards, whatever that of the paths, and holds two at a time.
pub fn merge(paths: &[&Path]) -> Result<Shard> {
    #[derive(serde::Deserialize)]
    struct Start {
        part: Part,
    }
    let mut order = paths
        .iter()
        .map(|&path| Ok((Envelope::read(KIND, path)?.parse::<Start>()?.part.index, path)))
        .collect::<Result<Vec<_>>>()?;
    order.sort_by_key(|&(index, _)| index);
    let (&(index, first), others) = order.split_first().ok_or_else(|| Error::usage("no shard was given"))?;
    let (mut whole, mut seen) = (Shard::read(first)?, BTreeMap::from([(index, first)]));
    let count = whole.part.count;
    for &(index, path) in others {
        let [name, first] = [path, first].map(Path::display);
        let foreign = |what| {
            Error::file(format!("`{name}` is from another study than `{first}`"))
                .note(format!("they differ in {what}"))
        };
        whole.merge(Shard::read(path)?).map_err(foreign)?;
        if let Some(earlier) = seen.insert(index, path) {
            let message = format!("shard {index}/{count} is repeated: `{}` and `{name}`", earlier.display());
            return Err(Error::file(message).help("give each shard once"));
        }
    }
    let missing = (1..=count).filter(|index| !seen.contains_key(index)).take(MAX_LISTED);
    let (missing, absent): (Vec<_>, _) =
        (missing.map(|index| format!("{index}/{count}")).collect(), count as usize - seen.len());
    if absent > 0 {
        let more = if absent > missing.len() {
            format!(" and {} more", absent - missing.len())
        } else {
            String::new()
        };
        let message =
            format!("missing {}: {}{more}", if absent == 1 { "shard" } else { "shards" }, missing.join(", "));
        return Err(Error::file(message).help(format!("run the same command with `--shard {}`", missing[0])));
    }
    Ok(whole)
}
