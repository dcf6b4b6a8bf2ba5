//! Reports on files that are not configurations, such as topologies.

use std::ops::Range;

use super::render::Lines;
use super::{Diagnostic, Report, Severity};
use crate::{Source, limits};

/// Errors and warnings about the bytes of a [`Source`], while they are collected.
#[derive(Debug, Default)]
pub struct Remarks {
    remarks: Vec<(Option<Range<usize>>, Diagnostic)>,
    errors: usize,
    warnings: usize,
}

impl Remarks {
    /// Adds an error. An empty `help` is left out.
    pub fn error(&mut self, at: impl Into<Option<Range<usize>>>, message: &str, help: &str) {
        self.errors += 1;
        if self.errors <= limits::DIAGNOSTICS {
            self.add(Severity::Error, at.into(), message, help);
        }
    }

    /// Adds a warning. An empty `help` is left out.
    pub fn warning(&mut self, at: impl Into<Option<Range<usize>>>, message: &str, help: &str) {
        self.warnings += 1;
        if self.warnings <= limits::DIAGNOSTICS {
            self.add(Severity::Warning, at.into(), message, help);
        }
    }

    /// Whether there is an error so far.
    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// Whether further errors are only counted, so that a search for advice would be wasted.
    pub fn is_full(&self) -> bool {
        self.errors >= limits::DIAGNOSTICS
    }

    /// The warnings; or, if there is an error, everything.
    pub fn finish(mut self, source: &Source) -> Result<Report, Report> {
        self.remarks.sort_by_key(|(at, it)| (it.severity, at.as_ref().map(|at| at.start)));
        let omitted = self.errors + self.warnings - self.remarks.len();
        let lines = Lines::new(source.text());
        let locate = |(at, mut diagnostic): (Option<Range<usize>>, Diagnostic)| {
            if let Some((location, excerpt)) = at.map(|at| lines.locate(at)) {
                (diagnostic.location, diagnostic.excerpt) = (Some(location), excerpt);
            }
            diagnostic
        };
        let diagnostics = self.remarks.into_iter().map(locate).collect();
        Report { file: source.path().display().to_string(), diagnostics, omitted }.into_result()
    }

    fn add(&mut self, severity: Severity, at: Option<Range<usize>>, message: &str, help: &str) {
        let (message, help) = (message.to_owned(), (!help.is_empty()).then(|| help.to_owned()));
        self.remarks.push((at, Diagnostic { severity, message, help, ..Diagnostic::default() }));
    }
}
