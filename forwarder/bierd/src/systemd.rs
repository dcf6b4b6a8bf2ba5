//! What the service manager is told. Without `$NOTIFY_SOCKET`, nothing is sent.

use sd_notify::NotifyState;

pub fn ready(status: &str) {
    tell(&[NotifyState::Ready, NotifyState::Status(status)]);
}

/// `ready` ends it.
pub fn reloading() {
    // The time lets the manager tell this reload from an earlier one.
    if let Ok(now) = NotifyState::monotonic_usec_now() {
        tell(&[NotifyState::Reloading, now]);
    }
}

pub fn stopping() {
    tell(&[NotifyState::Stopping]);
}

pub fn status(text: &str) {
    tell(&[NotifyState::Status(text.lines().next().unwrap_or_default())]);
}

pub fn feed_watchdog() {
    if sd_notify::watchdog_enabled().is_some() {
        tell(&[NotifyState::Watchdog]);
    }
}

fn tell(news: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(news) {
        tracing::debug!("the service manager cannot be reached: {error}");
    }
}
