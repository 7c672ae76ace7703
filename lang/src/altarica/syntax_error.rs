//! What to say where the parser stops.

use super::lexer::{Lexeme, Token};
use crate::source::{Diagnostic, Source, Span, decimal_comma, nearest};

const STATEMENT_WORDS: [&str; 13] = [
    "domain",
    "operator",
    "class",
    "block",
    "extends",
    "embeds",
    "clones",
    "parameter",
    "observer",
    "event",
    "transition",
    "assertion",
    "include",
];

/// The parser could not take `lexemes[index]`, which may be past the end.
pub struct Stop<'a> {
    pub source: &'a Source,
    pub lexemes: &'a [Lexeme],
    pub index: usize,
    /// Terminals, as the grammar spells them.
    pub expected: Vec<String>,
}

impl Stop<'_> {
    /// The token at a distance from the one that stopped the parser.
    fn near(&self, offset: isize) -> Option<Lexeme> {
        self.lexemes.get(self.index.checked_add_signed(offset)?).copied()
    }

    fn token(&self, offset: isize) -> Option<Token> {
        self.near(offset).map(|lexeme| lexeme.1)
    }

    fn span(&self, (start, _, end): Lexeme) -> Span {
        self.source.span(start as usize..end as usize)
    }

    fn text(&self, (start, _, end): Lexeme) -> &str {
        &self.source.text()[start as usize..end as usize]
    }

    fn expects(&self, terminal: &str) -> bool {
        self.expected.iter().any(|expected| expected == terminal)
    }

    pub fn older_dialect(&self) -> Option<Diagnostic> {
        let find = |word| self.lexemes.iter().find(|&&lexeme| self.text(lexeme) == word);
        let node = find("edon").and(find("node"))?;
        let error = Diagnostic::error("this file is in the older `node ... edon` dialect of AltaRica")
            .at(&self.span(*node))
            .note("guardsim reads AltaRica 3.0")
            .help("write `class ... end` for a node, `Boolean x (init = true);` for a state, and `event: guard -> action;` for a transition; docs/altarica-differences.md has a table");
        Some(error)
    }

    /// Whether a statement is complete but for its `;`, and another one starts.
    pub fn lacks_semicolon(&self) -> bool {
        use Token::*;
        let Some(((_, last, end), (start, next, _))) = self.near(-1).zip(self.near(0)) else { return false };
        let starts = match next {
            End | CloseBrace | Else | Case | Default => true,
            Identifier | Quoted | Main | Owner | Event | Parameter | Observer | Block | Class | Extends
            | Embeds | Clones | Deletes | For | Table | Continuous | Hide | Transition | Assertion | If
            | Switch => self.source.text()[end as usize..start as usize].contains('\n'),
            _ => false,
        };
        starts && self.expects(";") && !matches!(last, Semicolon | End) && self.misspelt_keyword().is_none()
    }

    pub fn explain(&self) -> Diagnostic {
        let last = self.near(-1).map_or_else(|| self.source.span(0..0), |lexeme| self.span(lexeme));
        let Some(found) = self.near(0) else {
            let error = Diagnostic::error(format!("expected {}, but the text ends", self.wanted())).at(&last);
            return if self.expects("end") {
                error.help("a class or a block lacks its `end`")
            } else {
                error
            };
        };
        // In `1e−3`, the parser stops at the `e` before the real cause.
        let touching = self.near(1).filter(|next| next.0 == found.2);
        if let Some(invalid) = [found].into_iter().chain(touching).find(|lexeme| lexeme.1 == Token::Invalid) {
            return self.invalid(invalid);
        }
        if self.lacks_semicolon() {
            return Diagnostic::error("a `;` is missing").label(&last, "add `;` after this");
        }
        if let Some(error) = self.decimal_comma().or_else(|| self.misspelt_keyword()) {
            return error;
        }
        let shown: String = self.text(found).chars().take(40).collect();
        let error =
            Diagnostic::error(format!("expected {}, found `{shown}`", self.wanted())).at(&self.span(found));
        match self.hint(found) {
            Some(hint) => error.help(hint),
            None => error,
        }
    }

    fn wanted(&self) -> String {
        if self.expects("class") {
            return "`block`, `class`, `domain` or another definition".into();
        } else if self.expects("event") {
            return "a declaration, a transition, an assertion or `end`".into();
        } else if self.expects("skip") {
            return "an instruction".into();
        } else if self.expects("integer") {
            return "an expression".into();
        } else if self.expects("identifier") && self.expects(":=") {
            return "a name, `:` or `:=`".into();
        }
        // Whatever continues an expression or a name is one choice, or none.
        const GROUPED: &str =
            "and or == != < <= > >= + - * / . [ quoted record function include main owner for";
        let operator = self.expects("*");
        let mut choices: Vec<_> = (self.expected.iter().map(String::as_str))
            .filter(|&terminal| !GROUPED.split(' ').any(|grouped| grouped == terminal))
            .filter(|&terminal| !(operator && terminal == "("))
            .map(|terminal| match terminal {
                "identifier" => "a name".into(),
                "text" => "a file name in double quotes".into(),
                _ => format!("`{terminal}`"),
            })
            .chain(operator.then(|| "an operator".into()))
            .collect();
        match choices.pop() {
            Some(last) if choices.is_empty() => last,
            Some(last) => format!("{} or {last}", choices.join(", ")),
            None => "nothing more".into(),
        }
    }

    fn hint(&self, found: Lexeme) -> Option<String> {
        use Token::*;
        let text = self.text(found);
        let is_word = text.starts_with(|c: char| c.is_ascii_alphabetic());
        let before = |offset| self.near(offset).map_or("", |lexeme| self.text(lexeme));
        let is_top_level = self.expects("class");
        let hint = match found.1 {
            Ampersand | Bar
                if self.expects(";")
                    && (self.token(1) == Some(Question)
                        || self.token(1) == Some(Bang) && !self.expects("and")) =>
            {
                "an action ends with its `;` before the next member of a synchronisation: `true -> skip; & ?a.start;`"
            }
            Ampersand | Bar if self.expects("->") && self.joins_bare_events() => {
                "each member of a synchronisation starts with `!` or `?`, as in `!a.stop & ?b.start`"
            }
            Comma | Ampersand if self.expects(";") && self.assigns_next() => {
                "an action of several assignments goes in braces: `{ a := 1; b := 2; }`"
            }
            Comma if self.token(-1) == Some(Close) && self.expected == [";"] => {
                "the brackets apply to every name before them; for other values, start a new declaration"
            }
            Comma if self.expects(";") && self.token(2) == Some(Is) => {
                "each parameter or observer has a declaration of its own"
            }
            OpenSquare if self.token(-1) == Some(Close) && self.expects(";") => {
                "the size comes right after the name, as in `Pump p[3] (rate = 0.1);`"
            }
            CloseSquare if self.token(-1) == Some(OpenSquare) => {
                "an array has a size, as in `Pump p[3];`, and `p[*]` stands for all its elements"
            }
            _ if self.expects("{") && self.expects("*") => "a loop is written `for i in 1..n { ... }`",
            _ if before(-1) == "for" || before(-2) == "for" => "a loop is written `for i in 1..n { ... }`",
            Identifier if self.expects("..") && text == "to" => "a range is written `1..n`",
            _ if self.token(-3) == Some(Table) => "a table is written `table fleet = \"fleet.csv\";`",
            Hash if is_top_level && before(1) == "include" => "write `include` with no `#`",
            Identifier if is_top_level && matches!(text, "import" | "package") => {
                "there are no packages; `include \"file.alt\";` brings in the definitions of a file"
            }
            Identifier if is_top_level && self.token(-1) == Some(End) && self.token(1) == Some(Semicolon) => {
                "no name follows `end`"
            }
            Question if self.token(-1) == Some(Is) => {
                "a property such as `P=? [ ... ]` is for `guardsim query`"
            }
            Is if self.expects(":=") => "to assign, write `:=`",
            Assign | Semicolon if self.expects("->") => "a transition is written `event: guard -> action;`",
            Is | Assign if self.expects("==") => "to compare, write `==`",
            Is if self.expects("(") && self.expects(",") => {
                "a variable gets its value in brackets, as in `Integer n (init = 0);`; a constant is a `parameter`"
            }
            Is if self.token(-2) == Some(Parameter) || self.token(-2) == Some(Observer) => {
                "a type comes before the name: `Boolean`, `Integer`, `Real` or a domain"
            }
            Assign | Equal if self.expects("=") => "write `=` here",
            Ampersand if self.expects("and") => "between conditions, write `and`",
            Bar if self.expects("or") => "between conditions, write `or`",
            Bang if self.expects("not") => "to negate a condition, write `not`",
            Greater if self.token(-1) == Some(Less) => "`differs from` is written `!=`",
            Star if self.token(-1) == Some(Star) => "a power is written `pow(base, exponent)`",
            Not if self.expects("integer") => {
                return Some(format!("put brackets around this `{text} ...`"));
            }
            Class | Domain | Operator if self.expects("end") => {
                "this belongs at the top level of a file; an `end` may be missing above"
            }
            _ if self.expects("else") && !self.expects("skip") => {
                "an `if` that gives a value needs its `else`"
            }

            Identifier if matches!(self.token(-1), Some(Integer | Real)) && self.near(-1)?.2 == found.0 => {
                "a number takes no unit, and a name cannot start with a digit"
            }
            _ if is_word && self.expects("quoted") && !self.expects("integer") && !self.expects("skip") => {
                return Some(format!("`{text}` is a keyword; as a name, it goes in single quotes"));
            }
            _ => return None,
        };
        Some(hint.into())
    }

    /// Whether only names and joints are left of the statement, as in `a.stop & b.start;`.
    fn joins_bare_events(&self) -> bool {
        use Token::*;
        let mut rest = self.lexemes[self.index..].iter().map(|lexeme| lexeme.1);
        let is_member = |token| {
            matches!(token, Identifier | Quoted | Main | Owner | Dot | Ampersand | Bar | Bang | Question)
        };
        rest.find(|&token| !is_member(token)) == Some(Semicolon)
    }

    /// Whether an assignment starts just after the token that stopped the parser.
    fn assigns_next(&self) -> bool {
        use Token::*;
        let mut rest = self.lexemes[self.index..].iter().skip(1).map(|lexeme| lexeme.1);
        rest.find(|token| !matches!(token, Identifier | Quoted | Main | Owner | Dot)) == Some(Assign)
    }

    fn decimal_comma(&self) -> Option<Diagnostic> {
        let comma = if self.token(0)? == Token::Comma { 0 } else { -1 };
        let mark = self.near(comma).filter(|mark| mark.1 == Token::Comma)?;
        decimal_comma::around(&self.span(mark))
    }

    /// A keyword with a slip in it reads as the type of a declaration, so the parser stops a little later.
    fn misspelt_keyword(&self) -> Option<Diagnostic> {
        let first_on_line = |lexeme: &Lexeme| {
            let before = self.source.text()[..lexeme.0 as usize].trim_end_matches([' ', '\t']);
            lexeme.1 == Token::Identifier && (before.is_empty() || before.ends_with('\n'))
        };
        let (offset, word) = (if self.expects("class") { 0..=0 } else { -2..=-2 })
            .find_map(|offset| Some((offset, self.near(offset).filter(first_on_line)?)))?;
        if offset < 0 && self.token(-1) != Some(Token::Identifier) {
            return None;
        }
        let text = self.text(word);
        let keyword =
            nearest(text, STATEMENT_WORDS).filter(|_| offset == 0 || text.starts_with(char::is_lowercase))?;
        Some(
            Diagnostic::error(format!("`{text}` is not a keyword"))
                .at(&self.span(word))
                .help(format!("did you mean `{keyword}`?")),
        )
    }

    fn invalid(&self, found: Lexeme) -> Diagnostic {
        let rest = &self.source.text()[found.0 as usize..];
        let character = rest.chars().next().unwrap_or_default();
        let (message, help) = match character {
            '/' => ("this comment is never closed".into(), "end it with `*/`"),
            '\'' => ("this quoted name is empty or never closed".into(), "end it with `'` on the same line"),
            '"' => ("this file name is never closed".into(), "end it with `\"` on the same line"),
            '\u{2010}'..='\u{2015}' | '\u{2212}' => {
                (format!("`{character}` is a typographic dash, not a minus sign"), "type `-` in its place")
            }
            '\u{2018}'..='\u{201f}' | '«' | '»' | '´' | '`' => (
                format!("`{character}` is a typographic quote"),
                "type a straight one: `'` around a name, `\"` around a file name",
            ),
            _ => {
                let help = match character {
                    '\x1b' => "this starts a colour code of a terminal; save the model as plain text",
                    '^' => "a power is written `pow(base, exponent)`",
                    '%' => "8% is written 0.08, a remainder `mod(a, b)`, and a comment starts with `//`",
                    '≤' | '≥' | '≠' | '→' | '×' => "type `<=`, `>=`, `!=`, `->` or `*`",
                    '\u{fb00}'..='\u{fb06}' => {
                        "this is a ligature, as a PDF has them; type its letters one by one"
                    }
                    '\u{ff01}'..='\u{ff5e}' => "this is a full-width character; type the ASCII one",
                    _ => "a name with characters other than a-z, A-Z, 0-9 and `_` goes in single quotes",
                };
                (format!("unexpected character `{}`", character.escape_debug()), help)
            }
        };
        let start = found.0 as usize;
        Diagnostic::error(message).at(&self.source.span(start..start + 1)).help(help)
    }
}
