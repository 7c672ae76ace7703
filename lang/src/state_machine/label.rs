//! The label of a transition: `trigger [guard] / effect <<rate>> expression`, each part optional.

use super::units::seconds;
use crate::assemble::Checked;
use crate::assemble::formula::{Formula, Text};
use crate::source::{Diagnostic, Span, decimal_comma};

const NUMBER_HELP: &str = "put <<rate>> before a rate, and a probability in square brackets";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Clock {
    Rate,
    /// Any law.
    Delay,
    /// A time since the source was entered.
    After,
    /// A date.
    At,
    /// As soon as a condition holds.
    When,
}

#[derive(Clone, Default)]
pub struct Label {
    pub trigger: Option<Text>,
    /// A condition, a probability or `else`.
    pub guard: Option<Text>,
    pub probability: Option<Text>,
    pub timing: Option<(Clock, Text)>,
}

impl Label {
    /// Whether it waits for something.
    pub fn waits(&self) -> bool {
        self.trigger.is_some() || self.timing.is_some()
    }

    pub fn is_empty(&self) -> bool {
        !self.waits() && self.guard.is_none() && self.probability.is_none()
    }

    /// Gives it the value of a stereotype, and tells whether that is one of ours.
    pub fn apply(&mut self, stereotype: &str, value: Text) -> Checked<bool> {
        let span = value.span.clone();
        let was_given = match stereotype.trim().to_lowercase().as_str() {
            "rate" => self.timing.replace((Clock::Rate, value)).is_some(),
            "delay" => self.timing.replace((Clock::Delay, value)).is_some(),
            "probability" | "prob" => self.probability.replace(value).is_some(),
            _ => return Ok(false),
        };
        if was_given { Err(twice("rates, delays or probabilities", &span)) } else { Ok(true) }
    }

    /// The same label, set off by `trigger`, which may be `after(...)`, `at(...)` or `when(...)`.
    pub fn triggered_by(&self, trigger: Text) -> Checked<Self> {
        for (word, clock) in [("after", Clock::After), ("at", Clock::At), ("when", Clock::When)] {
            let Some(rest) = after_word(&trigger, word) else { continue };
            // Without brackets these are also the first words of plain phrases.
            if rest.text.starts_with('(') || clock != Clock::When && is_time(&rest.text) {
                return self.timed(clock, unbracketed(rest));
            }
        }
        let call =
            trigger.text.split_once('(').filter(|(name, _)| !name.is_empty() && trigger.text.ends_with(')'));
        let words = call.map_or(&trigger.text[..], |(name, _)| name);
        // Beside a rate, a comparison is a guard that has lost its brackets.
        let is_guard = self.timing.is_some() && words.contains(['<', '>', '=', '≤', '≥', '≠']);
        let name = spelled(words);
        if identifier(words).is_empty()
            || is_guard
            || is_setting(words)
            || words.contains(['[', ']', '«', '»'])
            || words.contains("<<")
            || words.contains(">>")
        {
            let error = Diagnostic::error(format!("cannot understand the label `{}`", trigger.text))
                .at(&trigger.span);
            let error = decimal_comma::around(&trigger.span).unwrap_or(error);
            return Err(error.help("a label is `trigger [guard] <<rate>> expression`, each part optional"));
        }
        Ok(Self { trigger: Some(Text { text: name, span: trigger.span }), ..self.clone() })
    }

    pub fn timed(&self, clock: Clock, value: Text) -> Checked<Self> {
        if self.timing.is_some() {
            return Err(twice("rates or delays", &value.span));
        }
        Ok(Self { timing: Some((clock, value)), ..self.clone() })
    }
}

/// Refuses one rate for several triggers, since it could be that of each or of all together.
pub fn check_single(labels: &[Label], span: &Span) -> Checked<()> {
    let is_rated = |label: &&Label| matches!(label.timing, Some((Clock::Rate | Clock::Delay, _)));
    if labels.iter().filter(is_rated).count() > 1 {
        let error = Diagnostic::error("this transition has several triggers, and one rate or delay");
        return Err(error.at(span).help("give each trigger a transition of its own; a comma parts triggers"));
    }
    Ok(())
}

fn twice(what: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("this transition has two {what}")).at(span)
}

/// Free text as a name that `--set` can take: words joined by `_`.
pub fn identifier(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_")
}

/// The same, with words for the signs that tell one condition from another, as in `load_gt_3`.
pub fn spelled(text: &str) -> String {
    const SIGNS: [(&str, &str); 9] = [
        ("-> => <-", ""),
        (">= ≥", "ge"),
        ("<= ≤", "le"),
        ("!= <> ≠", "ne"),
        ("== =", "eq"),
        (">", "gt"),
        ("<", "lt"),
        ("||", "or"),
        ("! ¬", "not"),
    ];
    // A `!` after a word is an exclamation.
    let is_exclamation = |at: usize| {
        text[..at].ends_with(|c: char| c.is_alphanumeric() || c == '!') && !text[at..].starts_with("!=")
    };
    let plain =
        text.char_indices().map(|(at, c)| if c == '!' && is_exclamation(at) { ' ' } else { c }).collect();
    identifier(&SIGNS.iter().fold(plain, |text: String, (signs, word)| {
        signs.split(' ').fold(text, |text, sign| text.replace(sign, &format!(" {word} ")))
    }))
}

/// Whether the text gives a rate or a probability, as `rate = 2` and `failure = 0.001` do.
fn is_setting(text: &str) -> bool {
    text.split_once('=').is_some_and(|(name, value)| {
        let is_number = |part: &str| part.trim().trim_end_matches('%').parse::<f64>().is_ok();
        let is_named = "rate lambda λ mu μ p prob probability delay"
            .split(' ')
            .any(|it| it == name.trim().to_lowercase());
        let is_fraction = value.split('/').all(is_number) && value.trim().parse::<u64>().is_err();
        is_named || is_fraction && !name.ends_with(['<', '>', '!'])
    })
}

/// Whether the text is a formula, as on the arcs of a Markov chain: `2*lambda`, `1/MTTR`, `mu/2`, `lambda(1-c)`.
/// As a trigger with an effect or with arguments, it would lose its factor.
fn is_arithmetic(text: &Text) -> bool {
    let bare = text.text.replace(' ', "");
    let has_factor = match outside(&bare).find(|&(_, sign)| sign == '*' || sign == '/') {
        Some((at, '/')) => &bare[..at] == "1" || bare[at + 1..].parse::<f64>().is_ok(),
        Some(_) => true,
        None => bare.split_once("(1-").is_some_and(|(_, rest)| rest.starts_with(char::is_alphabetic)),
    };
    has_factor && !is_timer(text) && !bare.contains(['<', '>', '=']) && Formula::parse(text).is_ok()
}

fn is_timer(text: &Text) -> bool {
    let mut rests = ["after", "at", "when"].iter().filter_map(|word| after_word(text, word));
    rests.any(|rest| rest.text.starts_with('('))
}

/// Whether the text starts with a number, and is no phrase such as `3 attempts`.
fn is_time(text: &str) -> bool {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let is_phrase = rest.starts_with(' ') && rest.trim().starts_with(char::is_alphabetic);
    text.starts_with(|c: char| c.is_ascii_digit()) && (!is_phrase || seconds(rest.trim()).is_some())
}

/// What follows `word`, if the text starts with it, in any case.
pub fn after_word(text: &Text, word: &str) -> Option<Text> {
    let head = text.text.get(..word.len())?;
    let is_whole = !text.text[word.len()..].starts_with(|c: char| c.is_alphanumeric() || c == '_');
    (head.eq_ignore_ascii_case(word) && is_whole).then(|| text.after(word.len()))
}

/// The places of the characters that are outside all brackets, opening ones included.
fn outside(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut depth = 0usize;
    text.char_indices().filter(move |&(_, character)| {
        let was = depth;
        match character {
            '(' | '[' => depth += 1,
            ')' | ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        was == 0 || depth == 0
    })
}

pub fn unbracketed(text: Text) -> Text {
    let is_wrapped =
        text.text.starts_with('(') && text.text.ends_with(')') && outside(&text.text).count() == 2;
    if is_wrapped { text.slice(1..text.text.len() - 1) } else { text }
}

/// Takes the guard out of a part of a label.
fn without_guard(part: Text, label: &mut Label) -> Checked<Text> {
    let mut marks = outside(&part.text).skip_while(|&(_, character)| character != '[');
    let Some((open, _)) = marks.next() else { return Ok(part.clone()) };
    let Some((close, ']')) = marks.next() else {
        return Err(Diagnostic::error("this `[` is never closed").at(&part.after(open).span));
    };
    let (before, guard, after) = (part.slice(0..open), part.slice(open + 1..close), part.after(close + 1));
    if !before.text.is_empty() && !after.text.is_empty() {
        return Err(
            Diagnostic::error(format!("cannot understand `{}` after the guard", after.text)).at(&after.span)
        );
    }
    if !guard.text.is_empty() && label.guard.replace(guard).is_some() {
        return Err(twice("guards", &part.span));
    }
    Ok(if before.text.is_empty() { after } else { before })
}

/// Blanks line breaks and tags of style. The length in bytes is kept, and so are the places.
fn without_markup(text: &str) -> String {
    const TAGS: &str = "b i u br color size font back sub sup center strong em code small span";
    let marks = [("\\n", "  "), ("\\l", "  "), ("\\r", "  "), ("\\t", "  "), ("«", "<<"), ("»", ">>")];
    let text = marks.iter().fold(text.to_owned(), |text, (from, to)| text.replace(from, to));
    let mut plain = text.clone();
    for (start, _) in outside(&text).filter(|&(_, character)| character == '<') {
        let inner = text[start + 1..].split(['<', '>']).next().unwrap_or_default();
        let name = inner.trim_start_matches('/').split([':', '/', ' ']).next().unwrap_or_default();
        let end = start + 1 + inner.len();
        if text[end..].starts_with('>') && TAGS.split(' ').any(|tag| tag.eq_ignore_ascii_case(name)) {
            plain.replace_range(start..=end, &" ".repeat(inner.len() + 2));
        }
    }
    plain
}

/// One label for each trigger. On a branch, which waits for nothing, bare text is a guard.
/// The place of an effect is added to `behaviours`.
pub fn parse(text: &Text, is_branch: bool, behaviours: &mut Vec<Span>) -> Checked<Vec<Label>> {
    let text = Text { text: without_markup(&text.text), span: text.span.clone() };
    let mut marks = Vec::new();
    for (start, _) in outside(&text.text).filter(|&(at, _)| text.text[at..].starts_with("<<")) {
        let name = text.text[start + 2..].split(['<', '>']).next().unwrap_or_default();
        if text.text[start + 2 + name.len()..].starts_with(">>") {
            marks.push((start, start + name.len() + 4));
        }
    }
    let mut label = Label::default();
    let mut head = text.slice(0..marks.first().map_or(text.text.len(), |mark| mark.0));
    let is_number = |text: &Text| {
        text.text.trim_end_matches('%').split('/').all(|part| part.trim().parse::<f64>().is_ok())
    };
    if !is_number(&head) && is_arithmetic(&head) && marks.is_empty() {
        if is_branch {
            return Ok(vec![Label { guard: Some(head), ..label }]);
        }
        let error = Diagnostic::error(format!("cannot tell what the formula `{}` is", head.text));
        return Err(error.at(&head.span).help(NUMBER_HELP));
    }
    let slash = outside(&head.text).find(|&(_, character)| character == '/');
    if let Some((slash, _)) = slash.filter(|_| !is_number(&head)) {
        behaviours.push(head.after(slash).span);
        head = head.slice(0..slash);
    }
    // StateSmith numbers the transitions of a state.
    if let Some((index, _)) = head.text.split_once(". ").filter(|(index, _)| index.parse::<u32>().is_ok()) {
        head = head.after(index.len() + 1);
    }
    head = without_guard(head, &mut label)?;
    for (index, &(start, end)) in marks.iter().enumerate() {
        let name = text.slice(start + 2..end - 2);
        let value = text.slice(end..marks.get(index + 1).map_or(text.text.len(), |next| next.0));
        let value = without_guard(value, &mut label)?;
        let is_missing = value.text.is_empty();
        if !label.apply(&name.text, value)? {
            let error = Diagnostic::error(format!("unknown stereotype `{}`", name.text)).at(&name.span);
            return Err(error.note("a transition takes <<rate>>, <<delay>> and <<probability>>"));
        }
        if is_missing {
            return Err(Diagnostic::error(format!("no value follows <<{}>>", name.text)).at(&name.span));
        }
    }
    if head.text.is_empty() {
        return Ok(vec![label]);
    }
    let is_guard =
        head.text.eq_ignore_ascii_case("else") || is_branch && label.timing.is_none() && !is_timer(&head);
    if let Some(guard) =
        after_word(&head, "if").or_else(|| is_guard.then(|| head.clone())).filter(|_| label.guard.is_none())
    {
        return Ok(vec![Label { guard: Some(guard), ..label }]);
    }
    // Beside a guard, the text on a branch is only a caption.
    if is_guard {
        return Ok(vec![label]);
    }
    if is_number(&head)
        && head.text.starts_with(|c: char| c.is_ascii_digit() || c == '.')
        && head.text.contains(['.', '/', '%', '-'])
    {
        let error =
            Diagnostic::error(format!("cannot tell what the number `{}` is", head.text)).at(&head.span);
        return Err(error.help(NUMBER_HELP));
    }
    let commas = outside(&head.text).filter(|&(_, character)| character == ',').map(|(at, _)| at);
    let (mut labels, mut start) = (Vec::new(), 0);
    for end in commas.chain([head.text.len()]) {
        labels.push(label.triggered_by(head.slice(start..end))?);
        start = end + 1;
    }
    check_single(&labels, &head.span)?;
    Ok(labels)
}
