//! A plan's directory. The first line of each file marks it as planned, and its checksum reveals
//! edits.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use bierd_config::{Remarks, Source};

use super::assignments::Assignments;
use super::numbering::numbered;
use super::{Plan, PlannedFile};
use crate::Error;

const MARK: &str = "# Written by `bierd plan`; change the topology, not this file. Checksum ";
const UNPROTECTED: &str = "unprotected.txt";

/// Where a plan goes, and what an earlier plan left there.
#[derive(Debug)]
pub struct Directory {
    path: PathBuf,
    /// The text of each file that a plan wrote, by its name.
    ours: BTreeMap<String, String>,
}

/// What writing a plan did.
#[derive(Debug, Default)]
pub struct Written {
    /// The routers whose files are new or differ.
    pub changed: usize,
    /// The files of routers that are gone.
    pub removed: Vec<PathBuf>,
    /// The new paths of the files that had been edited.
    pub set_aside: Vec<PathBuf>,
    /// The path of the list of what stays unprotected.
    pub unprotected: PathBuf,
}

impl Directory {
    /// Reads the earlier plan, if there is one. The directory need not exist.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let mut directory = Self { path: path.to_owned(), ours: BTreeMap::new() };
        let entries = match fs::read_dir(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(directory),
            entries => entries.map_err(Error::at(path))?,
        };
        for entry in entries {
            let entry = entry.map_err(Error::at(path))?;
            let Ok(name) = entry.file_name().into_string() else { continue };
            let is_file = entry.file_type().is_ok_and(|kind| kind.is_file());
            if is_file
                && (name.ends_with(".toml") || name == UNPROTECTED)
                && is_marked(&entry.path())
            {
                let text = Source::read(&entry.path())?.text().to_owned();
                // A copy under another name is the user's.
                if name.strip_suffix(".toml").is_none_or(|router| Assignments::is_of(&text, router))
                {
                    directory.ours.insert(name, text);
                }
            }
        }
        Ok(directory)
    }

    pub(super) fn assignments(&self) -> Assignments {
        let mut assignments = Assignments::default();
        self.routers().for_each(|(router, text)| assignments.read(router, text));
        assignments
    }

    /// Warns if `files` ask more of the links than the earlier plan did.
    pub(super) fn review_mtu(&self, files: &[PlannedFile], remarks: &mut Remarks) {
        let was = self.routers().filter_map(|(_, text)| largest_mtu(text)).max();
        let is = files.iter().filter_map(|file| largest_mtu(&file.text)).max();
        if let Some((was, is)) = was.zip(is).filter(|(was, is)| was < is) {
            let message = format!("the MTU grows from {was} to {is}");
            let help = format!("see that each link carries that, or write `mtu = {was}`");
            remarks.warning(None, &message, &help);
        }
    }

    /// The routers' files of the earlier plan.
    pub(crate) fn sources(&self) -> Vec<Source> {
        let source = |(router, text)| Source::new(self.path.join(format!("{router}.toml")), text);
        self.routers().map(source).collect()
    }

    /// The files of `plan`, as they would be here.
    pub(crate) fn sources_of(&self, plan: &Plan) -> Vec<Source> {
        let path = |name: &str| self.path.join(format!("{name}.toml"));
        plan.files.iter().map(|file| Source::new(path(&file.name), marked(&file.text))).collect()
    }

    fn routers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.ours.iter().filter_map(|(name, text)| Some((name.strip_suffix(".toml")?, &**text)))
    }

    /// Replaces the earlier plan. Nothing changes if a file that no plan wrote is in the way, or if
    /// the new files cannot all be written.
    pub fn write(&self, plan: &Plan) -> Result<Written, Error> {
        let routers = plan.files.iter().map(|it| (format!("{}.toml", it.name), marked(&it.text)));
        let mut files: BTreeMap<_, _> = routers.collect();
        let list: String = plan.unprotected.iter().map(|line| format!("{line}\n")).collect();
        let heading = "# What is lost when a link fails, for each direction.";
        files.insert(UNPROTECTED.to_owned(), marked(&format!("{heading}\n{list}")));
        self.refuse_foreign(files.keys())?;
        fs::create_dir_all(&self.path).map_err(Error::at(&self.path))?;

        let changed = files.iter().filter(|&(name, text)| self.ours.get(name) != Some(text));
        let staged: Vec<_> = changed
            .map(|(name, text)| Ok((name, self.stage(text)?)))
            .collect::<Result<_, Error>>()?;
        let mut written =
            Written { unprotected: self.path.join(UNPROTECTED), ..Written::default() };
        for (name, text) in &self.ours {
            self.retire(name, text, files.contains_key(name), &mut written)?;
        }
        for (name, file) in staged {
            let path = self.path.join(name);
            file.persist(&path).map_err(|failure| Error::at(&path)(failure.error))?;
            written.changed += usize::from(name != UNPROTECTED);
        }
        Ok(written)
    }

    fn exists(&self, name: &str) -> bool {
        self.path.join(name).symlink_metadata().is_ok()
    }

    fn refuse_foreign<'a>(&self, mut names: impl Iterator<Item = &'a String>) -> Result<(), Error> {
        match names.find(|&name| !self.ours.contains_key(name) && self.exists(name)) {
            Some(name) => Err(Error::Refused(format!(
                "{} is in the way, and `bierd plan` did not write it; move it, or choose another --out",
                self.path.join(name).display()
            ))),
            None => Ok(()),
        }
    }

    /// Writes a temporary file, which is removed unless it is persisted.
    fn stage(&self, text: &str) -> Result<tempfile::TempPath, Error> {
        let may_hold_key = text.contains("authentication");
        let mode =
            std::os::unix::fs::PermissionsExt::from_mode(if may_hold_key { 0o600 } else { 0o666 });
        let file = tempfile::Builder::new().permissions(mode).tempfile_in(&self.path);
        let filled = file.and_then(|mut file| file.write_all(text.as_bytes()).map(|()| file));
        Ok(filled.map_err(Error::at(&self.path))?.into_temp_path())
    }

    fn retire(
        &self,
        name: &str,
        text: &str,
        stays: bool,
        written: &mut Written,
    ) -> Result<(), Error> {
        let path = self.path.join(name);
        if text.split_once('\n').is_none_or(|(_, body)| marked(body) != text) {
            let aside = self.path.join(numbered(&format!("{name}.edited"), |it| !self.exists(it)));
            fs::rename(&path, &aside).map_err(Error::at(&path))?;
            written.set_aside.push(aside);
        } else if !stays {
            fs::remove_file(&path).map_err(Error::at(&path))?;
            written.removed.push(path);
        }
        Ok(())
    }
}

fn largest_mtu(text: &str) -> Option<u16> {
    text.lines().filter_map(|line| line.strip_prefix("mtu = ")?.parse().ok()).max()
}

fn is_marked(path: &Path) -> bool {
    let mut start = [0; MARK.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == MARK.as_bytes()
}

fn marked(body: &str) -> String {
    format!("{MARK}{:08x}\n{body}", crc32fast::hash(body.as_bytes()))
}
