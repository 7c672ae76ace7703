//! From XML to definitions. An element that would bear on results and is not understood is an error.

use super::syntax::*;
use crate::assemble::{Checked, explain_typing};
use crate::source::{Diagnostic, Source, Span, xml};
use roxmltree::Node;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub const ROOTS: [&str; 3] = ["opsa-mef", "open-psa", "model-data"];

/// How deep files may include one another, and how many there may be.
const MAX_INCLUSION: usize = 32;
const MAX_FILES: usize = 10_000;
/// The longest path of a container, in bytes. Each definition in it holds a copy.
const MAX_PATH: usize = 1000;

const ATTRIBUTES: [&str; 12] =
    ["name", "role", "unit", "value", "min", "max", "type", "level", "model", "href", "xpointer", "file"];

/// The start of the name of each element that is refused, and what it belongs to.
const REFUSED: [(&str, &str); 11] = [
    ("define-event-tree", "event trees"),
    ("define-initiating-event", "event trees"),
    ("define-sequence", "event trees"),
    ("define-consequence", "event trees"),
    ("define-rule", "event trees"),
    ("test-initiating-event", "event trees"),
    ("test-functional-event", "event trees"),
    ("define-alignment", "alignments"),
    ("define-substitution", "substitutions"),
    ("define-extern", "external libraries"),
    ("extern-function", "external libraries"),
];

const MANY: usize = usize::MAX;

/// The operators of values, after the fewest and the most operands that they take.
const OPERATORS: [(usize, usize, &[&str]); 8] = [
    (0, 0, &["pi"]),
    (
        1,
        1,
        &[
            "neg", "abs", "acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10", "sin", "sinh", "tan",
            "tanh", "sqrt", "ceil", "floor", "not",
        ],
    ),
    (
        2,
        2,
        &[
            "mod",
            "pow",
            "eq",
            "df",
            "lt",
            "gt",
            "leq",
            "geq",
            "exponential",
            "uniform-deviate",
            "normal-deviate",
            "gamma-deviate",
            "beta-deviate",
        ],
    ),
    (2, 3, &["lognormal-deviate"]),
    (3, 3, &["ite"]),
    (4, 4, &["GLM", "Weibull"]),
    (4, 11, &["periodic-test"]),
    (1, MANY, &["add", "sub", "mul", "div", "min", "max", "mean", "and", "or", "switch", "histogram"]),
];

/// Where a definition stands.
#[derive(Clone, Default)]
struct Scope {
    path: Arc<str>,
    is_private: bool,
}

struct Reader<'a> {
    all: &'a mut Definitions,
    /// The files that are read or being read.
    files: &'a mut Vec<PathBuf>,
    source: Source,
    depth: usize,
}

fn tag<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

fn children<'a, 'b>(node: Node<'a, 'b>) -> impl Iterator<Item = Node<'a, 'b>> {
    node.children().filter(|child| child.is_element() && !["label", "attributes"].contains(&tag(*child)))
}

fn canonical(name: impl AsRef<Path>) -> PathBuf {
    name.as_ref().canonicalize().unwrap_or_else(|_| name.as_ref().into())
}

pub fn read(sources: &[Source]) -> Checked<Definitions> {
    let (mut all, mut files) = (Definitions::default(), Vec::new());
    for source in sources {
        Reader { all: &mut all, files: &mut files, source: source.clone(), depth: 0 }
            .file(&Scope::default())?;
    }
    Ok(all)
}

impl Reader<'_> {
    /// A file that is both given and included is read once.
    fn file(&mut self, scope: &Scope) -> Checked<()> {
        let (source, path) = (self.source.clone(), canonical(self.source.name()));
        if self.files.contains(&path) {
            return Ok(());
        }
        self.files.push(path);
        self.all.sources.push(source.clone());
        let document = xml::parse(&source)?;
        self.check_extras(document.root_element())?;
        self.definition(document.root_element(), scope)
    }

    /// Text between the elements, and attributes that the format does not have.
    fn check_extras(&mut self, node: Node) -> Checked<()> {
        for attribute in node.attributes().filter(|it| it.namespace().is_none()) {
            let (name, value, span) =
                (attribute.name(), attribute.value(), || self.source.span(attribute.range()));
            let message = match name {
                "unit" if ["years", "years-1", "fit"].contains(&value) => {
                    format!("the unit `{value}` is not converted: numbers are used as they are written")
                }
                _ if ATTRIBUTES.contains(&name) => continue,
                _ => format!("Open-PSA has no attribute `{name}`, so it is ignored"),
            };
            self.all.warnings.push(Diagnostic::warning(message).at(&span()));
        }
        if let Some(text) =
            node.children().find(|it| it.is_text() && !it.text().unwrap_or("").trim().is_empty())
        {
            let error = Diagnostic::error(format!("`<{}>` holds elements, and no text", tag(node)));
            return Err(error.at(&self.source.span(text.range())).help("a description goes in `<label>`"));
        }
        children(node)
            .filter(|it| Self::refusal(*it).is_none())
            .try_for_each(|child| self.check_extras(child))
    }

    fn span(&self, node: Node) -> Span {
        let start = node.range().start;
        self.source.span(start..start + 1 + tag(node).len())
    }

    fn error<T>(&self, node: Node, message: impl Into<String>) -> Checked<T> {
        Err(Diagnostic::error(message).at(&self.span(node)))
    }

    fn refusal(node: Node) -> Option<&'static str> {
        REFUSED.iter().find(|it| tag(node).starts_with(it.0)).map(|it| it.1)
    }

    fn unexpected<'a>(&self, node: Node, what: &str, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
        match Self::refusal(node) {
            Some(kind) => {
                Diagnostic::error(format!("{kind} are not supported, and `<{}>` belongs to them", tag(node)))
                    .at(&self.span(node))
                    .help("give a file with fault trees and their data alone")
            }
            None => Diagnostic::error(format!("`<{}>` is not {what}", tag(node)))
                .at(&self.span(node))
                .suggest(tag(node), known),
        }
    }

    /// Its text without the blanks around it, and its place.
    fn attribute<'a>(&self, node: Node<'a, '_>, name: &str) -> Checked<(&'a str, Span)> {
        match node.attribute_node(name).filter(|it| !it.value().trim().is_empty()) {
            Some(it) => Ok((it.value().trim(), self.source.span(it.range_value()))),
            None => self.error(node, format!("`<{}>` needs the attribute `{name}`", tag(node))),
        }
    }

    fn parsed<T>(&self, node: Node, name: &str, what: &str, parse: impl Fn(&str) -> Option<T>) -> Checked<T> {
        let (text, span) = self.attribute(node, name)?;
        parse(text).ok_or_else(|| {
            explain_typing(Diagnostic::error(format!("`{text}` is not {what}")).at(&span), text)
        })
    }

    fn truth(&self, node: Node) -> Checked<bool> {
        self.operands(node, 0, 0)?;
        self.parsed(node, "value", "true or false", |text| match &*text.to_lowercase() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        })
    }

    fn whole(&self, node: Node, name: &str) -> Checked<usize> {
        self.parsed(node, name, "a whole number, 0 or more", |text| text.parse().ok())
    }

    fn operands<'a, 'b>(&self, node: Node<'a, 'b>, fewest: usize, most: usize) -> Checked<Vec<Node<'a, 'b>>> {
        let all: Vec<_> = children(node).collect();
        let wanted = match most {
            _ if (fewest..=most).contains(&all.len()) => return Ok(all),
            MANY => format!("at least {fewest}"),
            _ if fewest == most => fewest.to_string(),
            _ => format!("{fewest} to {most}"),
        };
        self.error(node, format!("`<{}>` holds {} elements, but takes {wanted}", tag(node), all.len()))
    }

    /// The scope inside a named element.
    fn inside(&self, node: Node, outer: &Scope) -> Checked<Scope> {
        let role = |text: &str| ["public", "private"].iter().position(|&it| it == text).map(|it| it == 1);
        let is_private = match node.has_attribute("role") {
            true => self.parsed(node, "role", "`public` or `private`", role)?,
            false => outer.is_private,
        };
        let (name, dot) = (self.attribute(node, "name")?.0, if outer.path.is_empty() { "" } else { "." });
        if outer.path.len() > MAX_PATH {
            return self.error(node, format!("the path of this container is longer than {MAX_PATH} bytes"));
        }
        Ok(Scope { path: format!("{}{dot}{name}", outer.path).into(), is_private })
    }

    fn define(&mut self, node: Node, scope: &Scope, body: Body) -> Checked<usize> {
        let (Scope { path, is_private }, (own, name)) =
            (self.inside(node, scope)?, self.attribute(node, "name")?);
        let flat_name = if is_private { &path } else { own }.to_string();
        self.all.elements.push(Element { name, path: path.to_string(), is_private, flat_name, body });
        Ok(self.all.elements.len() - 1)
    }

    fn definition(&mut self, node: Node, scope: &Scope) -> Checked<()> {
        let body = match tag(node) {
            root if ROOTS.contains(&root) => {
                return children(node).try_for_each(|it| self.definition(it, scope));
            }
            "define-fault-tree" | "define-component" => {
                let scope = self.inside(node, scope)?;
                return children(node).try_for_each(|child| self.definition(child, &scope));
            }
            "include" => return self.include(node, scope),
            "define-CCF-group" => return self.group(node, scope),
            "define-gate" => Body::Gate(self.formula(self.operands(node, 1, 1)?[0], scope)?),
            "define-parameter" => Body::Parameter(self.value(self.operands(node, 1, 1)?[0], scope)?),
            "define-basic-event" => Body::BasicEvent(
                self.operands(node, 0, 1)?.pop().map(|it| self.value(it, scope)).transpose()?,
            ),
            "define-house-event" => match self.operands(node, 0, 1)?.pop() {
                Some(value) if ["constant", "bool"].contains(&tag(value)) => {
                    Body::HouseEvent(self.truth(value)?)
                }
                Some(other) => return Err(self.unexpected(other, "the `<constant>` of a house event", [])),
                None => Body::HouseEvent(false),
            },
            _ => {
                let known = "define-fault-tree define-component define-gate define-basic-event define-house-event \
                    define-parameter define-CCF-group model-data";
                return Err(self.unexpected(node, "a definition of Open-PSA", known.split(' ')));
            }
        };
        self.define(node, scope, body).map(drop)
    }

    fn include(&mut self, node: Node, scope: &Scope) -> Checked<()> {
        let (name, span) = self.attribute(node, if node.has_attribute("file") { "file" } else { "href" })?;
        let pointer = node.attribute("xpointer").unwrap_or_default().replace(' ', "");
        if !["", "xpointer(/opsa-mef/*)", "xpointer(/*/*)", "xpointer(/*)", "element(/1)"]
            .contains(&&*pointer)
        {
            return self.error(node, "only a whole file can be included, as by `xpointer(/opsa-mef/*)`");
        } else if self.depth >= MAX_INCLUSION || self.files.len() >= MAX_FILES {
            return self
                .error(node, format!("at most {MAX_FILES} files can be included, {MAX_INCLUSION} deep"));
        }
        let name = name.replace("%20", " ").replace('\\', "/");
        let path = Path::new(self.source.name()).parent().unwrap_or(Path::new("")).join(name);
        if path.exists() && !path.is_file() {
            return Err(Diagnostic::error(format!("`{}` is not a file", path.display())).at(&span));
        }
        let source = Source::read(&path).map_err(|error| error.at(&span))?;
        Reader { all: self.all, files: self.files, source, depth: self.depth + 1 }.file(scope)
    }

    fn reference(&mut self, node: Node, tag: &'static str, scope: &Scope) -> Checked<usize> {
        self.operands(node, 0, 0)?;
        let (name, span) = self.attribute(node, "name")?;
        self.all.references.push(Reference {
            name: name.into(),
            span,
            tag,
            scope: scope.path.clone(),
            target: 0,
        });
        Ok(self.all.references.len() - 1)
    }

    fn formula(&mut self, node: Node, scope: &Scope) -> Checked<Formula> {
        const EVENTS: [&str; 4] = ["event", "gate", "basic-event", "house-event"];
        let kind = |text: &str| EVENTS.into_iter().find(|&it| it == text);
        let count = children(node).count();
        let (connective, fewest, most) = match tag(node) {
            "event" if node.has_attribute("type") => {
                let kind = self.parsed(node, "type", "a kind of event", kind)?;
                return self.reference(node, kind, scope).map(Formula::Reference);
            }
            text if let Some(kind) = kind(text) => {
                return self.reference(node, kind, scope).map(Formula::Reference);
            }
            "constant" => return self.truth(node).map(Formula::Constant),
            "and" => (Connective::And, 1, MANY),
            "or" => (Connective::Or, 1, MANY),
            "not" => (Connective::Nor, 1, 1),
            "nand" => (Connective::Nand, 1, MANY),
            "nor" => (Connective::Nor, 1, MANY),
            "xor" => (Connective::Xor, 2, MANY),
            "iff" => (Connective::Iff, 2, MANY),
            "imply" => (Connective::Imply, 2, 2),
            "atleast" | "cardinality" => {
                let min = self.whole(node, "min")?;
                let max = if tag(node) == "atleast" { count.max(min) } else { self.whole(node, "max")? };
                if max < min {
                    return self.error(node, format!("`min` is {min}, which is above `max`"));
                }
                (Connective::Between(min, max), min.max(1), MANY)
            }
            _ => {
                let known = "and or not nand nor xor iff imply atleast cardinality constant".split(' ');
                return Err(self.unexpected(node, "a formula", known.chain(EVENTS)));
            }
        };
        let inputs = self.operands(node, fewest, most)?.into_iter().map(|input| self.formula(input, scope));
        Ok(Formula::Apply(connective, inputs.collect::<Checked<_>>()?))
    }

    fn value(&mut self, node: Node, scope: &Scope) -> Checked<Value> {
        let (name, mut span) = (tag(node), self.span(node));
        let kind = match name {
            "float" | "int" => {
                self.operands(node, 0, 0)?;
                span = self.attribute(node, "value")?.1;
                let number = |text: &str| text.parse().ok().filter(|it: &f64| it.is_finite());
                ValueKind::Number(self.parsed(node, "value", "a finite number", number)?)
            }
            "bool" | "constant" => ValueKind::Number(self.truth(node)?.into()),
            "parameter" => ValueKind::Reference(self.reference(node, "parameter", scope)?),
            "system-mission-time" | "mission-time" => {
                self.operands(node, 0, 0).map(|_| ValueKind::MissionTime)?
            }
            _ => {
                let all = || OPERATORS.iter().flat_map(|it| it.2.iter().map(|&name| (it.0, it.1, name)));
                let Some((fewest, most, name)) = all().find(|it| it.2 == name) else {
                    let others = ["float", "int", "bool", "parameter", "system-mission-time"];
                    return Err(self.unexpected(node, "a value", all().map(|it| it.2).chain(others)));
                };
                let operands = self.spread(node, self.operands(node, fewest, most)?)?;
                let operands = operands.into_iter().map(|operand| self.value(operand, scope));
                ValueKind::Apply(name, operands.collect::<Checked<_>>()?)
            }
        };
        Ok(Value { span, kind })
    }

    /// Puts the two operands of each case or bin in its place.
    fn spread<'a, 'b>(&self, node: Node, operands: Vec<Node<'a, 'b>>) -> Checked<Vec<Node<'a, 'b>>> {
        let (pair, single) = match tag(node) {
            "switch" => ("case", operands.len() - 1),
            "histogram" if operands.len() > 1 => ("bin", 0),
            "histogram" => {
                return self.error(node, "a histogram has a lower bound, and then a `<bin>` at least");
            }
            "periodic-test" if ![4, 5, 11].contains(&operands.len()) => {
                return self
                    .error(node, format!("a periodic test takes 4, 5 or 11 values, not {}", operands.len()));
            }
            _ => return Ok(operands),
        };
        let mut all = Vec::new();
        for (place, operand) in operands.into_iter().enumerate() {
            match place == single {
                true => all.push(operand),
                false if tag(operand) == pair => all.extend(self.operands(operand, 2, 2)?),
                false => return Err(self.unexpected(operand, &format!("a `<{pair}>`"), [pair])),
            }
        }
        Ok(all)
    }

    fn group(&mut self, node: Node, scope: &Scope) -> Checked<()> {
        use GroupModel::*;
        let models =
            [("beta-factor", Beta), ("MGL", GreekLetters), ("alpha-factor", Alpha), ("phi-factor", Phi)];
        let model = |text: &str| models.iter().find(|it| it.0.eq_ignore_ascii_case(text)).map(|it| it.1);
        let model = self.parsed(node, "model", "beta-factor, MGL, alpha-factor or phi-factor", model)?;
        let (mut members, mut total, mut factors) = (Vec::new(), None, Vec::new());
        let scope = &Scope { path: scope.path.clone(), ..self.inside(node, scope)? };
        for child in children(node) {
            match tag(child) {
                "members" => {
                    for member in self.operands(child, 2, MANY)? {
                        if !["basic-event", "event"].contains(&tag(member)) {
                            return Err(self.unexpected(member, "a `<basic-event>`", []));
                        }
                        members.push(self.define(member, scope, Body::Member(self.all.groups.len()))?);
                    }
                }
                "distribution" if total.is_none() => {
                    total = Some(self.value(self.operands(child, 1, 1)?[0], scope)?)
                }
                "factor" => factors.push(child),
                "factors" => factors.extend(self.operands(child, 1, MANY)?),
                _ => return Err(self.unexpected(child, "expected here in a group", ["members", "factors"])),
            }
        }
        let Some(total) = total.filter(|_| !members.is_empty() && !factors.is_empty()) else {
            return self
                .error(node, "a group needs its `<members>`, a `<distribution>` and a `<factor>` at least");
        };
        let lowest = match model {
            Beta => members.len(),
            GreekLetters => 2,
            Alpha | Phi => 1,
        };
        let (mut leveled, mut level) = (Vec::new(), lowest - 1);
        for factor in factors {
            if tag(factor) != "factor" {
                return Err(self.unexpected(factor, "a `<factor>`", []));
            }
            level = if factor.has_attribute("level") { self.whole(factor, "level")? } else { level + 1 };
            if !(lowest..=members.len()).contains(&level) {
                let message = format!(
                    "the level is {level}, and those of this group go from {lowest} to {}",
                    members.len()
                );
                return self.error(factor, message);
            }
            leveled.push((level, self.value(self.operands(factor, 1, 1)?[0], scope)?));
        }
        leveled.sort_by_key(|factor| factor.0);
        if !leveled.iter().map(|factor| factor.0).eq(lowest..lowest + leveled.len()) {
            return self
                .error(node, format!("the factors must have one level each, from {lowest} on with no gap"));
        }
        self.all.groups.push(Group {
            name: self.attribute(node, "name")?.1,
            model,
            members,
            total,
            factors: leveled,
        });
        Ok(())
    }
}
