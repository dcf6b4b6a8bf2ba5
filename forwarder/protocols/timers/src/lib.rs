//! Deadlines and rate limits for protocols that have no clock. The caller passes in the time.

#![forbid(unsafe_code)]

mod timers;
mod token_bucket;

pub use timers::Timers;
pub use token_bucket::TokenBucket;
