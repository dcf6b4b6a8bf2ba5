//! What passes over the control socket: one line of JSON each way.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::show::Topic;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    /// Answered by the warnings, as text.
    Reload,
    /// Answered by what `name` turned out to be, as text.
    SetInService { name: String, in_service: bool },
    /// Answered by the topic's view.
    Show { topic: Topic },
}

/// The answer, or why there is none.
pub type Reply<T> = Result<T, String>;

/// Where the socket is, unless the configuration or `--socket` says otherwise.
pub fn default_socket() -> PathBuf {
    let user = rustix::process::geteuid();
    match std::env::var_os("XDG_RUNTIME_DIR").filter(|folder| !folder.is_empty()) {
        _ if user.is_root() => "/run/bierd/bierd.sock".into(),
        Some(folder) => PathBuf::from(folder).join("bierd.sock"),
        None => std::env::temp_dir().join(format!("bierd-{}.sock", user.as_raw())),
    }
}
