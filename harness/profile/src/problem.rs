//! What is wrong with a file, and how that is shown.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::text::{printable, printable_lines};

/// A fault in a file's content, named by the key that holds it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    /// Dotted, with list positions from 0: `area.2.to`.
    pub key: String,
    pub message: String,
    pub help: String,
}

impl Problem {
    pub fn new(key: impl Into<String>, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into(), help: help.into() }
    }

    /// Gives `Err` unless `holds`.
    pub(crate) fn unless(holds: bool, problem: impl FnOnce() -> Self) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(problem()) }
    }

    pub(crate) fn render(&self, origin: &str, source: &str, span: Option<Range<usize>>) -> Diagnostic {
        let (message, help, origin) = (printable(&self.message), printable(&self.help), printable(origin));
        let title = Level::ERROR.no_name().primary_title(&message);
        let group = match span.filter(|span| source.get(span.clone()).is_some()) {
            Some(span) => {
                let first_line_end = source[span.clone()].find('\n').map_or(span.end, |length| span.start + length);
                let mark = AnnotationKind::Primary.span(span.start..first_line_end);
                title.element(Snippet::source(source).path(&origin).annotation(mark))
            }
            None => Group::with_title(title).element(Level::NOTE.message(format!("in {origin}"))),
        };
        Diagnostic(printable_lines(&Renderer::plain().render(&[group.element(Level::HELP.message(&help))])))
    }
}

/// A problem ready to print, with the line that holds it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Diagnostic(pub String);
