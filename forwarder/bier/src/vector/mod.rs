//! The vector instructions of this CPU, chosen at run time.
//!
//! The packet path is compiled once for each instruction set. A value of a [`Simd`] type is the proof
//! that the CPU has that set, and so its methods are safe.

#![allow(unsafe_code)]

use std::fmt;

use bierd_config::VectorLimit;

/// An instruction set that this CPU is known to have.
#[derive(Clone, Copy, Debug)]
pub struct Vector(pub(crate) Level);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Level {
    Portable(Portable),
    #[cfg(target_arch = "x86_64")]
    Avx2(x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(x86::Avx512),
}

impl Vector {
    /// The widest instruction set that both the CPU and `limit` allow.
    pub fn detect(limit: VectorLimit) -> Self {
        #[cfg(target_arch = "x86_64")]
        match (limit, x86::Avx512::detect(), x86::Avx2::detect()) {
            (VectorLimit::Auto, Some(simd), _) => return Self(Level::Avx512(simd)),
            (VectorLimit::Auto | VectorLimit::Avx2, _, Some(simd)) => {
                return Self(Level::Avx2(simd));
            }
            _ => {}
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = limit;
        Self(Level::Portable(Portable))
    }
}

impl fmt::Display for Vector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self.0 {
            Level::Portable(_) => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) => "avx512",
        })
    }
}

/// Runs `$work`, which handles bitstrings of `$words` words, in a function of its own that is
/// compiled for the instruction set `$simd`. Only what is inlined there gains by that.
macro_rules! vectorised {
    ($vector:expr, $words:expr, |$simd:ident| $work:expr) => {{
        use $crate::vector::{Level, Simd};
        match $vector.0 {
            Level::Portable($simd) => $simd.run(
                #[inline(always)]
                || $work,
            ),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512($simd) if const { $words >= 8 } => $simd.run(
                #[inline(always)]
                || $work,
            ),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2($simd) | Level::Avx512($crate::vector::x86::Avx512 { avx2: $simd, .. }) => {
                $simd.run(
                    #[inline(always)]
                    || $work,
                )
            }
        }
    }};
}
pub(crate) use vectorised;

/// Prefetches the first cache line of `value`.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// A bitwise operation on two words.
#[derive(Clone, Copy)]
pub enum Operation {
    And,
    Or,
    AndNot,
}

/// What bitstrings of `W` words need of an instruction set. `W` is a power of two, and at most 64.
pub trait Simd: Copy {
    /// Calls `work`, which must be `#[inline(always)]`, with these instructions enabled.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    /// Combines two bitstrings word by word.
    fn combine<const W: usize>(
        self,
        operation: Operation,
        one: &[u64; W],
        other: &[u64; W],
    ) -> [u64; W];

    /// Whether every word is 0.
    fn is_zero<const W: usize>(self, words: &[u64; W]) -> bool;

    /// Bit `n` says whether word `n` is not 0.
    fn occupied<const W: usize>(self, words: &[u64; W]) -> u64;
}

/// Plain Rust, for any CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Portable;

impl Simd for Portable {
    #[inline(never)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn combine<const W: usize>(
        self,
        operation: Operation,
        one: &[u64; W],
        other: &[u64; W],
    ) -> [u64; W] {
        let mut words = *one;
        for (word, other) in words.iter_mut().zip(other) {
            match operation {
                Operation::And => *word &= other,
                Operation::Or => *word |= other,
                Operation::AndNot => *word &= !other,
            }
        }
        words
    }

    #[inline(always)]
    fn is_zero<const W: usize>(self, words: &[u64; W]) -> bool {
        words.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline(always)]
    fn occupied<const W: usize>(self, words: &[u64; W]) -> u64 {
        words.iter().rfold(0, |occupied, &word| occupied << 1 | u64::from(word != 0))
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;
