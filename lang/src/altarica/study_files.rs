//! The indicator (`.idf`) and mission (`.mdf`) files of the official tools.

use super::flat_scope::FlatScope;
use super::typing::{Scope, all};
use crate::gts::{BinaryOp, Expr, ExprKind, Indicator, Measure, Model, Number, Term, Type, Value};
use crate::source::{Diagnostic, Diagnostics, Severity, Source, Span, xml};
use roxmltree::{Document, Node};

const MAX_DATES: usize = 100_000;

pub(super) const KINDS: [(&str, Measure); 8] = [
    ("has-value", Measure::Holds),
    ("had-value", Measure::Reached),
    ("value", Measure::Value),
    ("sojourn-time", Measure::SojournTime),
    ("mean-value", Measure::TimeAverage),
    ("number-of-occurrences", Measure::Occurrences),
    ("mean-time-between-occurrences", Measure::MeanTimeBetween),
    ("first-occurrence-date", Measure::FirstOccurrence),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Mission {
    pub time: f64,
    /// Increasing; the last is `time`.
    pub dates: Vec<f64>,
    pub runs: Option<u64>,
    pub seed: Option<u64>,
    pub warnings: Diagnostics,
}

/// The indicators of an `.idf` file, in its order.
pub fn read_indicators(model: &Model, source: &Source) -> Result<Vec<Indicator>, Diagnostics> {
    let document = xml::parse(source)?;
    let (mut scope, mut unknown) = (FlatScope::new(model), Vec::new());
    let mut listed = Vec::new();
    for calculation in Element::root(&document, source)?.children(&["calculation"], &[], &mut unknown) {
        for indicator in calculation.children(&["indicator"], &["observer"], &mut unknown) {
            indicator.check_attributes(&["name", "type", "value"], &mut unknown);
            listed.push((calculation, indicator));
        }
    }
    if listed.is_empty() && unknown.is_empty() {
        unknown.push(Diagnostic::error(format!("`{}` defines no indicator", source.name())));
    }
    unknown.into_iter().for_each(|error| scope.report(error));
    let indicators = all(listed, |(calculation, element)| indicator(&mut scope, calculation, element));
    scope.finish(indicators)
}

/// What an `.idf` file asks for beyond the mean, the deviation and the interval, which are always given.
#[derive(Default)]
pub struct Statistics {
    /// Where each is first asked for.
    pub quantiles: Option<Span>,
    pub histogram: Option<Span>,
    /// Warnings about what is not understood. That changes no other number, so the file can still be used.
    pub warnings: Vec<Diagnostic>,
}

impl Statistics {
    /// Adds those of one more file.
    pub fn read(&mut self, source: &Source) -> Result<(), Diagnostics> {
        let document = xml::parse(source)?;
        let mut tags = vec!["mean", "standard-deviation", "confidence-range"];
        let indicators = document.descendants().filter(|node| node.has_tag_name("indicator"));
        for node in indicators.flat_map(|node| node.children()).filter(Node::is_element) {
            let statistic = Element { node, source };
            let (tag, span) = (statistic.tag(), statistic.span());
            if tags.contains(&tag) || self.warnings.len() >= 20 {
                continue;
            }
            tags.push(tag);
            let (asked, instead) = match tag {
                "quantile" | "quantiles" => {
                    (&mut self.quantiles, "the deciles are given; for others, add `--quantiles 0.05,0.95`")
                }
                "distribution" | "histogram" => (&mut self.histogram, "the bars are fitted to the values"),
                _ => {
                    let warning = Diagnostic::warning(format!("the statistic `{tag}` is left out")).at(&span);
                    self.warnings.push(warning.note(
                        "those that are read are mean, standard-deviation, confidence-range, quantiles and distribution",
                    ));
                    continue;
                }
            };
            if node.attributes().len() > 0 || node.first_element_child().is_some() {
                let warning = Diagnostic::warning(format!("the settings of `{tag}` are not read"));
                self.warnings.push(warning.at(&span).note(instead));
            }
            asked.get_or_insert(span);
        }
        Ok(())
    }
}

fn indicator(scope: &mut FlatScope, calculation: Element, element: Element) -> Option<Indicator> {
    let mut required = |element: Element, name| {
        element
            .required(name)
            .map_or_else(|error| scope.refuse(error), |(text, span)| Some((text.to_owned(), span)))
    };
    let ((name, at), (kind, kind_at)) = required(calculation, "observer").zip(required(element, "type"))?;
    let observer = scope.lookup(name.trim_matches('\''), &at);
    let Some(&(_, measure)) = KINDS.iter().find(|known| known.0 == kind) else {
        let kinds = KINDS.map(|known| known.0);
        let error = Diagnostic::error(format!("there is no type of indicator `{kind}`")).at(&kind_at);
        return scope.refuse(error.note(format!("the types are {}", kinds.join(", "))).suggest(&kind, kinds));
    };
    let observer = observer?;
    // The `value` of a Boolean or a symbol counts even where a number is measured: it is 1 while they agree.
    let subject = if measure.is_numeric()
        && (observer.ty().is_numeric() || element.attribute("value").is_none())
    {
        scope.convert(observer.to_real(), Type::Real.into(), &at)?
    } else {
        let (text, span) = element.required("value").map_or_else(|error| scope.refuse(error), Some)?;
        let symbols = &scope.model().symbols;
        let value = match observer.ty() {
            Type::Boolean => text.to_lowercase().parse().ok().map(Value::Boolean),
            Type::Integer => text.parse().ok().map(Value::Integer).or_else(|| real(text).map(Value::Real)),
            Type::Real => real(text).map(Value::Real),
            Type::Symbol => {
                let domain = match observer.kind() {
                    ExprKind::Variable(id) => scope.model().variables[*id].domain,
                    _ => None,
                };
                let fits =
                    |id: &usize| domain.is_none_or(|it| scope.model().domains[it].symbols.contains(id));
                symbols
                    .iter()
                    .position(|symbol| symbol == text.trim_matches('\''))
                    .filter(fits)
                    .map(Value::Symbol)
            }
        };
        let condition = match value {
            Some(Value::Boolean(true)) => observer,
            Some(Value::Boolean(false)) => observer.negated(),
            Some(value) => Expr::binary(BinaryOp::Equal, observer, Expr::constant(value, span.clone()), span),
            None => {
                let error = Diagnostic::error(format!(
                    "`{text}` is not a value of `{name}`, whose type is {}",
                    observer.ty()
                ));
                let error = error.at(&span).suggest(
                    text,
                    symbols.iter().map(String::as_str).chain(["true", "false"]).filter(|&it| it != text),
                );
                return scope.refuse(error);
            }
        };
        if measure.is_numeric() { condition.to_real() } else { condition }
    };
    let name = element.attribute("name").map_or_else(|| format!("{kind}({name})"), |given| given.0.into());
    Some(Indicator::of_term(name, Term::Measure(measure, subject)))
}

/// The mission time, dates, runs and seed of an `.mdf` file.
pub fn read_mission(source: &Source) -> Result<Mission, Diagnostics> {
    let document = xml::parse(source)?;
    let mut ignored = Vec::new();
    let simulation = Element::root(&document, source)?.only("simulation", &[], &mut ignored)?;
    let schedule = simulation.only("schedule", &["seed", "number-of-runs", "results-csv"], &mut ignored)?;
    if let Some((_, span)) = simulation.attribute("results-csv") {
        let warning = Diagnostic::warning("`results-csv` is not used: the results go to standard output");
        ignored.push(warning.at(&span).help("ask for `--format csv`, and redirect the output"));
    }
    let time = schedule.date("mission-time")?;
    let (written, span) = schedule.required("mission-time")?;
    if thousands_separator(written).is_some() {
        let warning =
            Diagnostic::warning(format!("the mission time `{written}` is read as {}", Number(time)));
        ignored
            .insert(0, warning.at(&span).help("the point is a decimal point; thousands take no separator"));
    }
    let mut dates = vec![time];
    for range in schedule.children(&["range"], &["mission-time"], &mut ignored) {
        range.children(&[], &["from", "to", "step"], &mut ignored);
        let (from, to, step) = (range.date("from")?, range.date("to")?, range.date("step")?);
        if step == 0.0 || from > to {
            return Err(Diagnostic::error("a range goes upwards, by a positive step")
                .at(&range.span())
                .into());
        }
        if to > time {
            let message = format!("the dates after the mission time {} are left out", Number(time));
            ignored.push(Diagnostic::warning(message).at(&range.span()));
        }
        // Rounded to the digits that a person types, so that three steps of 0.1 make 0.3.
        let date =
            |index| format!("{:.14e}", from + f64::from(index) * step).parse().unwrap_or(f64::INFINITY);
        dates.extend((0..).map(date).take_while(|&date| date <= to.min(time)).take(MAX_DATES + 1));
        if dates.len() > MAX_DATES + 1 {
            return Err(Diagnostic::error(format!("this mission has more than {MAX_DATES} dates"))
                .at(&range.span())
                .into());
        }
    }
    dates.sort_by(f64::total_cmp);
    dates.dedup();
    ignored.iter_mut().for_each(|diagnostic| diagnostic.severity = Severity::Warning);
    let (runs, seed) = (simulation.whole("number-of-runs", 1)?, simulation.whole("seed", 0)?);
    Ok(Mission { time, dates, runs, seed, warnings: Diagnostics(ignored) })
}

/// The sign that parts a number into groups of three digits, as in `1.000` and `20 000`.
fn thousands_separator(text: &str) -> Option<char> {
    let separator = text.chars().find(|c| ['.', ',', ' ', '\'', '’', '_'].contains(c))?;
    let groups: Vec<_> = text.split(separator).collect();
    let is_grouped = groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    is_grouped.then_some(separator)
}

fn real(text: &str) -> Option<f64> {
    text.parse().ok().filter(|real: &f64| real.is_finite())
}

#[derive(Clone, Copy)]
struct Element<'a> {
    node: Node<'a, 'a>,
    source: &'a Source,
}

impl<'a> Element<'a> {
    fn root(document: &'a Document, source: &'a Source) -> Result<Self, Diagnostic> {
        let root = Self { node: document.root_element(), source };
        if root.tag() == "ar3ccp" {
            return Ok(root);
        }
        Err(Diagnostic::error(format!("expected the element `ar3ccp`, found `{}`", root.tag()))
            .at(&root.span()))
    }

    fn tag(self) -> &'a str {
        self.node.tag_name().name()
    }

    fn span(self) -> Span {
        let start = self.node.range().start + 1;
        self.source.span(start..start + self.tag().len())
    }

    fn unsupported(self, name: &str, span: &Span, known: &[&'static str]) -> Diagnostic {
        let error = Diagnostic::error(format!("`{name}` in `{}` is not supported", self.tag())).at(span);
        let error = if known.is_empty() {
            error
        } else {
            error.note(format!("what is read here: {}", known.join(", ")))
        };
        error.suggest(name, known.iter().copied())
    }

    fn check_attributes(self, known: &[&'static str], unknown: &mut Vec<Diagnostic>) {
        for attribute in self.node.attributes().filter(|attribute| attribute.namespace().is_none()) {
            if !known.contains(&attribute.name()) {
                unknown.push(self.unsupported(
                    attribute.name(),
                    &self.source.span(attribute.range_qname()),
                    known,
                ));
            }
        }
    }

    /// The children with one of `tags`. Other children, and attributes not in `attributes`, go to `unknown`.
    fn children(
        self,
        tags: &[&'static str],
        attributes: &[&'static str],
        unknown: &mut Vec<Diagnostic>,
    ) -> Vec<Self> {
        self.check_attributes(attributes, unknown);
        let children = self.node.children().filter(Node::is_element).map(|node| Self { node, ..self });
        let (wanted, others): (Vec<_>, Vec<_>) = children.partition(|child| tags.contains(&child.tag()));
        unknown.extend(others.into_iter().map(|other| self.unsupported(other.tag(), &other.span(), tags)));
        wanted
    }

    fn only(
        self,
        tag: &'static str,
        attributes: &[&'static str],
        unknown: &mut Vec<Diagnostic>,
    ) -> Result<Self, Diagnostic> {
        match self.children(&[tag], attributes, unknown)[..] {
            [only] => Ok(only),
            ref found => {
                let message = format!("`{}` must hold one `{tag}`, but holds {}", self.tag(), found.len());
                Err(Diagnostic::error(message).at(&self.span()))
            }
        }
    }

    /// An empty attribute is as good as none.
    fn attribute(self, name: &str) -> Option<(&'a str, Span)> {
        let attribute = self.node.attributes().find(|attribute| attribute.name() == name)?;
        let text = attribute.value().trim();
        (!text.is_empty()).then(|| (text, self.source.span(attribute.range_value())))
    }

    fn required(self, name: &str) -> Result<(&'a str, Span), Diagnostic> {
        let missing =
            || Diagnostic::error(format!("`{}` needs the attribute `{name}`", self.tag())).at(&self.span());
        self.attribute(name).ok_or_else(missing)
    }

    fn date(self, name: &str) -> Result<f64, Diagnostic> {
        let (text, span) = self.required(name)?;
        real(text).filter(|&date| date >= 0.0).map(f64::abs).ok_or_else(|| {
            let error = Diagnostic::error(format!("`{name}` must be a number, 0 or more")).at(&span);
            if text.contains(',') {
                error.help("write a decimal point, and no comma between thousands")
            } else {
                error
            }
        })
    }

    fn whole(self, name: &str, least: u64) -> Result<Option<u64>, Diagnostic> {
        let Some((text, span)) = self.attribute(name) else { return Ok(None) };
        if let Some(separator) = thousands_separator(text) {
            let digits: String = text.chars().filter(char::is_ascii_digit).collect();
            let message = format!("`{name}` is written with the thousands separator `{separator}`");
            return Err(Diagnostic::error(message)
                .at(&span)
                .help(format!("write `{digits}`, if that is meant")));
        }
        let exact = |real: &f64| real.fract() == 0.0 && (0.0..9e15).contains(real);
        let value = text.parse().ok().or_else(|| real(text).filter(exact).map(|real| real as u64));
        let error =
            || Diagnostic::error(format!("`{name}` must be a whole number, {least} or more")).at(&span);
        value.filter(|&value| value >= least).map(Some).ok_or_else(error)
    }
}
