//! The part of the state that a request can see, so that no large list is built in vain.

use std::borrow::Cow;

use bierd_config::yang::Path;

/// The members on the way to the target, each with its keys as the URL has them.
pub struct Selection(Vec<(String, Option<String>)>);

impl Selection {
    pub fn of(target: &Path) -> Self {
        let step = |text: &str| match text.split_once('=') {
            Some((member, keys)) => (member.to_owned(), Some(keys.to_owned())),
            None => (text.to_owned(), None),
        };
        Self(target.to_string().split('/').skip(1).map(step).collect())
    }

    /// Whether the target is above, at or below the node with these members from the top.
    pub fn overlaps<'a>(&self, members: impl IntoIterator<Item = &'a str>) -> bool {
        self.0.iter().zip(members).all(|((own, _), member)| own == member)
    }

    /// The key of the one entry of `list` that is asked for, if the target names one.
    pub fn key_of(&self, list: &str) -> Option<&str> {
        self.0.iter().find(|(member, _)| member == list)?.1.as_deref()
    }
}

/// A key without its percent-encoding.
pub fn decoded(key: &str) -> Cow<'_, str> {
    percent_encoding::percent_decode_str(key).decode_utf8_lossy()
}
