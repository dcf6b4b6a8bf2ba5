//! Noticing that the configuration file has been saved.

use std::ffi::OsString;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

/// Watches the folders, not the file: editors replace a file, and some deployments swap a link on the
/// way to it. A file that is still open for writing is not loaded.
pub struct Watcher {
    path: PathBuf,
    inotify: OwnedFd,
    names: Vec<OsString>,
    /// Of the file that the path last led to.
    inode: Option<u64>,
}

impl Watcher {
    pub fn new(path: &Path) -> Result<Self> {
        let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
        let mut watcher = Self {
            path: std::path::absolute(path)?,
            inotify,
            names: Vec::new(),
            inode: inode(path),
        };
        watcher.follow().with_context(|| format!("cannot watch {}", path.display()))?;
        Ok(watcher)
    }

    /// Whether the file has been saved or replaced since the last call.
    pub fn has_changed(&mut self) -> bool {
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut events = inotify::Reader::new(&self.inotify, &mut buffer);
        let (mut saved, mut moved) = (false, false);
        while let Ok(event) = events.next() {
            let is_ours = |name: &std::ffi::CStr| {
                self.names.iter().any(|ours| ours.as_bytes() == name.to_bytes())
            };
            if event.file_name().is_some_and(is_ours) {
                let is_link = event.events().contains(ReadFlags::CREATE) && self.path.is_symlink();
                saved = is_link
                    || event.events().intersects(ReadFlags::CLOSE_WRITE | ReadFlags::MOVED_TO);
            } else {
                moved |= event.events().intersects(ReadFlags::MOVED_TO | ReadFlags::QUEUE_OVERFLOW);
            }
        }
        let inode = (saved || moved).then(|| inode(&self.path)).flatten();
        let changed = inode.is_some() && (saved || inode != self.inode);
        if changed {
            self.inode = inode;
            let _ = self.follow();
        }
        changed
    }

    fn follow(&mut self) -> Result<()> {
        let paths = [self.path.clone(), self.path.canonicalize()?];
        self.names = paths.iter().filter_map(|path| path.file_name()).map(OsString::from).collect();
        for folder in paths.iter().filter_map(|path| path.parent()) {
            let wanted = WatchFlags::CLOSE_WRITE
                | WatchFlags::MOVED_TO
                | WatchFlags::CREATE
                | WatchFlags::MODIFY;
            inotify::add_watch(&self.inotify, folder, wanted)?;
        }
        Ok(())
    }
}

fn inode(path: &Path) -> Option<u64> {
    Some(path.metadata().ok()?.ino())
}
