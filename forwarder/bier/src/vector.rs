//! Runs code with the vector instructions that this CPU has.
//!
//! The bitstring code is plain Rust on arrays of a fixed length. It is inlined into one function for
//! each instruction set, and the compiler vectorises each of those on its own.

#![allow(unsafe_code)]

use std::fmt;

use bierd_config::VectorLimit;

/// An instruction set that this CPU is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vector(Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Vector {
    /// The widest that both the CPU and `limit` allow.
    pub fn detect(limit: VectorLimit) -> Self {
        match limit {
            #[cfg(target_arch = "x86_64")]
            VectorLimit::Auto if x86::has_avx512() => Self(Level::Avx512),
            #[cfg(target_arch = "x86_64")]
            VectorLimit::Auto | VectorLimit::Avx2 if x86::has_avx2() => Self(Level::Avx2),
            _ => Self(Level::Portable),
        }
    }

    /// Calls `work`, which handles bitstrings of `WORDS` words and must be `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn run<const WORDS: usize>(self, work: impl FnOnce()) {
        match self.0 {
            Level::Portable => portable(work),
            // SAFETY: only `detect` makes this level, after it has seen the features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 if const { WORDS >= 8 } => unsafe { x86::avx512(work) },
            // SAFETY: likewise, and `has_avx512` includes `has_avx2`.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 | Level::Avx512 => unsafe { x86::avx2(work) },
        }
    }
}

impl fmt::Display for Vector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
        })
    }
}

#[inline(never)]
fn portable(work: impl FnOnce()) {
    work();
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::is_x86_feature_detected as has;

    pub fn has_avx2() -> bool {
        has!("avx2") && has!("bmi1") && has!("bmi2") && has!("movbe")
    }

    /// VBMI2 is not used. It marks the CPUs that no longer slow their clock for AVX-512.
    pub fn has_avx512() -> bool {
        has_avx2() && has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("avx512vbmi2")
    }

    #[inline(never)]
    #[target_feature(enable = "avx2,bmi1,bmi2,movbe")]
    pub fn avx2(work: impl FnOnce()) {
        work();
    }

    #[inline(never)]
    #[target_feature(enable = "avx2,bmi1,bmi2,movbe,avx512f,avx512bw,avx512vl")]
    pub fn avx512(work: impl FnOnce()) {
        work();
    }
}
