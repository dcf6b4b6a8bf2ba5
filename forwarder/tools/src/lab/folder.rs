//! Where a lab keeps its record, and its routers' configurations, sockets and logs.

use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::{Lab, Router};

pub struct Folder {
    /// The start of the names of the lab's namespaces.
    prefix: String,
    path: PathBuf,
}

/// Validates a lab's name. It becomes part of a socket's path, so it must be short.
pub fn parse_name(name: &str) -> Result<String, &'static str> {
    let is_plain = name.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it));
    if is_plain && (1..=32).contains(&name.len()) {
        Ok(name.to_owned())
    } else {
        Err("write 1 to 32 letters, digits, `-` or `_`")
    }
}

impl Folder {
    pub fn of(name: &str) -> Self {
        Self { prefix: format!("bierd-{name}"), path: format!("/run/bierd-lab-{name}").into() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn namespace(&self, kind: char, bfr_id: u16) -> String {
        format!("{}-{kind}{bfr_id}", self.prefix)
    }

    pub fn socket(&self, router: &Router) -> PathBuf {
        self.path.join(format!("{}.sock", router.bfr_id))
    }

    pub(super) fn file(&self, router: &Router, ending: &str) -> PathBuf {
        self.path.join(format!("{}.{ending}", router.name))
    }

    fn record(&self) -> PathBuf {
        self.path.join("lab.json")
    }

    /// Creates the folder, and returns its lock.
    pub(super) fn create(&self) -> Result<Option<File>> {
        match DirBuilder::new().mode(0o755).create(&self.path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                bail!("this lab is already up; end it with `bierd lab down`, or choose a --name")
            }
            made => made.with_context(|| format!("cannot make {}", self.path.display()))?,
        }
        self.lock()
    }

    /// Locks the folder, waiting for an `up` or a `down` that is under way. `None`: there is no
    /// lab.
    pub(super) fn lock(&self) -> Result<Option<File>> {
        let folder = match File::open(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            folder => folder?,
        };
        folder.lock()?;
        Ok(self.path.exists().then_some(folder))
    }

    pub fn load(&self) -> Result<Lab> {
        self.lock()?;
        self.read()?.context("no lab is up; start one with `bierd lab up TOPOLOGY`")
    }

    pub(super) fn read(&self) -> Result<Option<Lab>> {
        let lab = match fs::read(self.record()) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => serde_json::from_slice::<Lab>(&bytes?).ok().filter(is_valid),
        };
        lab.map(Some).with_context(|| format!("{} is damaged", self.record().display()))
    }

    pub(super) fn save(&self, lab: &Lab) -> Result<()> {
        let draft = self.record().with_extension("new");
        fs::write(&draft, serde_json::to_vec(lab)?)?;
        Ok(fs::rename(draft, self.record())?)
    }

    pub(super) fn remove(&self) -> Result<()> {
        fs::remove_dir_all(&self.path)
            .with_context(|| format!("cannot remove {}", self.path.display()))
    }
}

fn is_valid(lab: &Lab) -> bool {
    let ends = lab.links.iter().flatten().map(|end| end.router);
    let named = lab.flows.iter().flat_map(|it| it.head_ends().chain(it.to.iter().copied()));
    ends.chain(named).all(|router| router < lab.routers.len())
}
