//! Replacing a file so that a crash at any moment leaves the old content or the new.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fsetxattr};

/// The new content, on the disk beside the file. Dropping it removes it.
pub struct Draft {
    path: PathBuf,
    target: PathBuf,
    folder: File,
}

impl Draft {
    /// It has the owner, the mode and the attributes of the file that `path` leads to.
    pub fn write(path: &Path, text: &str) -> Result<Self> {
        let target = path.canonicalize()?;
        let (folder, name) = target.parent().zip(target.file_name()).context("it is no file")?;
        // The name is always the same, so that kills cannot pile drafts up.
        let hidden = OsString::from_iter([".".as_ref(), name, ".new".as_ref()]);
        let draft = Self { path: folder.join(hidden), folder: File::open(folder)?, target };
        let _ = fs::remove_file(&draft.path);
        let created = File::options().write(true).create_new(true).mode(0o600).open(&draft.path);
        let mut file = created.context("cannot make a file in its folder")?;
        file.write_all(text.as_bytes())?;
        copy_access(&File::open(&draft.target)?, &file)
            .context("cannot keep its owner and group; give it to the user that runs bierd")?;
        file.sync_all()?;
        Ok(draft)
    }

    /// Puts it in the file's place. That outlasts a power cut once the folder is synchronised.
    pub fn replace_file(&self) -> io::Result<&File> {
        fs::rename(&self.path, &self.target).map(|()| &self.folder)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn copy_access(from: &File, to: &File) -> io::Result<()> {
    /// Linux allows no more, for the list of names or for a value.
    const LONGEST: usize = 64 << 10;
    let metadata = from.metadata()?;
    fchown(to, Some(metadata.uid()), Some(metadata.gid()))?;
    to.set_permissions(metadata.permissions())?;
    // Access lists and security labels are attributes. Not every file system or user may set them.
    let (mut names, mut value) = (vec![0; LONGEST], vec![0; LONGEST]);
    let length = flistxattr(from, &mut names[..]).unwrap_or(0);
    for name in names[..length].split(|&byte| byte == 0).filter(|name| !name.is_empty()) {
        if let Ok(length) = fgetxattr(from, name, &mut value[..]) {
            let _ = fsetxattr(to, name, &value[..length], XattrFlags::empty());
        }
    }
    Ok(())
}
