//! Plans, verifies and draws a BIER domain.
//!
//! A [`Topology`] is planned into a [`Plan`], which is one configuration file for each router. Any
//! such files, planned or not, load as a [`Domain`] that runs the real forwarder. [`verify()`] and
//! [`draw()`] see only the domain, so they report what the files do and not what the planner meant.

#![forbid(unsafe_code)]

mod budget;
mod domain;
mod draw;
pub mod limits;
mod paths;
mod plan;
mod reloads;
mod topology;
mod verify;
mod words;

use std::path::{Path, PathBuf};

use bierd_config::Report;

pub use budget::{Effort, Exceeded};
pub use domain::{Domain, Failure};
pub use draw::{Scene, draw};
pub use plan::{Directory, MAX_PORTS, Plan, PlannedFile, PlannedPort, Written, plan, plan_with};
pub use reloads::{Action, Reload};
pub use topology::{End, Flow, Link, Router, RouterIndex, Topology, Underlay};
pub use verify::{Coverage, Fault, FaultKind, Gap, Share, Verdict, verify};
pub use words::{count, printable, some_of};

/// Called each time that a long job finishes a router.
pub type Progress<'a> = &'a dyn Fn();

/// Why a directory could not be read or written, or a request not met.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Files have mistakes.
    #[error("{}", .0.iter().map(Report::to_string).collect::<Vec<_>>().join("\n\n"))]
    Invalid(Vec<Report>),
    /// A file or directory could not be read or written.
    #[error("{}: {reason}", path.display())]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// The operating system's error.
        reason: std::io::Error,
    },
    /// The request cannot be met. The text says what to do instead.
    #[error("{0}")]
    Refused(String),
}

impl From<Report> for Error {
    fn from(report: Report) -> Self {
        Self::Invalid(vec![report])
    }
}

impl Error {
    fn at(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |reason| Self::Io { path: path.to_owned(), reason }
    }
}
