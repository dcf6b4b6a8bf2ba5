//! AVX2 and AVX-512. A bitstring that is shorter than a register takes the next narrower set.

use std::arch::is_x86_feature_detected as has;
use std::arch::x86_64::*;
use std::mem::transmute;

use super::{Operation, Portable, Simd};

/// Proof that the CPU has AVX2, BMI1, BMI2, LZCNT and MOVBE.
#[derive(Clone, Copy, Debug)]
pub struct Avx2(());

/// Proof that the CPU has all of [`Avx2`], and AVX-512 F, BW and VL.
#[derive(Clone, Copy, Debug)]
pub struct Avx512 {
    pub avx2: Avx2,
    _detected: (),
}

impl Avx2 {
    pub fn detect() -> Option<Self> {
        let has_all =
            has!("avx2") && has!("bmi1") && has!("bmi2") && has!("lzcnt") && has!("movbe");
        has_all.then_some(Self(()))
    }
}

impl Avx512 {
    /// Also requires VBMI2, which is not used but marks the CPUs that keep their clock speed with
    /// AVX-512.
    pub fn detect() -> Option<Self> {
        let has_all =
            has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("avx512vbmi2");
        Avx2::detect().filter(|_| has_all).map(|avx2| Self { avx2, _detected: () })
    }
}

#[inline(always)]
fn ymm(words: [u64; 4]) -> __m256i {
    // SAFETY: both are plain bits of one size.
    unsafe { transmute(words) }
}

#[inline(always)]
fn zmm(words: [u64; 8]) -> __m512i {
    // SAFETY: both are plain bits of one size.
    unsafe { transmute(words) }
}

impl Simd for Avx2 {
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { avx2(work) }
    }

    #[inline(always)]
    fn combine<const W: usize>(
        self,
        operation: Operation,
        one: &[u64; W],
        other: &[u64; W],
    ) -> [u64; W] {
        if W < 4 {
            return Portable.combine(operation, one, other);
        }
        let mut words = *one;
        for (out, &other) in words.as_chunks_mut().0.iter_mut().zip(other.as_chunks().0) {
            let (one, other) = (ymm(*out), ymm(other));
            // SAFETY: `self` proves the features, and the result is plain bits.
            *out = unsafe {
                transmute::<__m256i, [u64; 4]>(match operation {
                    Operation::And => _mm256_and_si256(one, other),
                    Operation::Or => _mm256_or_si256(one, other),
                    Operation::AndNot => _mm256_andnot_si256(other, one),
                })
            };
        }
        words
    }

    #[inline(always)]
    fn is_zero<const W: usize>(self, words: &[u64; W]) -> bool {
        let [first, others @ ..] = words.as_chunks::<4>().0 else { return Portable.is_zero(words) };
        let mut any = *first;
        for other in others {
            any = self.combine(Operation::Or, &any, other);
        }
        // SAFETY: `self` proves the features.
        unsafe { _mm256_testz_si256(ymm(any), ymm(any)) == 1 }
    }

    #[inline(always)]
    fn occupied<const W: usize>(self, words: &[u64; W]) -> u64 {
        if W < 4 {
            return Portable.occupied(words);
        }
        let mut empty = 0;
        for &chunk in words.as_chunks().0.iter().rev() {
            // SAFETY: `self` proves the features.
            let zeros = unsafe {
                _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(ymm(chunk), ymm([0; 4]))))
            };
            empty = empty << 4 | u64::from(zeros as u8);
        }
        empty ^ u64::MAX >> (64 - W)
    }
}

impl Simd for Avx512 {
    #[inline(always)]
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,avx512f,avx512bw,avx512vl")]
        fn avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { avx512(work) }
    }

    #[inline(always)]
    fn combine<const W: usize>(
        self,
        operation: Operation,
        one: &[u64; W],
        other: &[u64; W],
    ) -> [u64; W] {
        if W < 8 {
            return self.avx2.combine(operation, one, other);
        }
        let mut words = *one;
        for (out, &other) in words.as_chunks_mut().0.iter_mut().zip(other.as_chunks().0) {
            let (one, other) = (zmm(*out), zmm(other));
            // SAFETY: `self` proves the features, and the result is plain bits.
            *out = unsafe {
                transmute::<__m512i, [u64; 8]>(match operation {
                    Operation::And => _mm512_and_si512(one, other),
                    Operation::Or => _mm512_or_si512(one, other),
                    Operation::AndNot => _mm512_andnot_si512(other, one),
                })
            };
        }
        words
    }

    #[inline(always)]
    fn is_zero<const W: usize>(self, words: &[u64; W]) -> bool {
        let [first, others @ ..] = words.as_chunks::<8>().0 else {
            return self.avx2.is_zero(words);
        };
        let mut any = *first;
        for other in others {
            any = self.combine(Operation::Or, &any, other);
        }
        self.occupied(&any) == 0
    }

    #[inline(always)]
    fn occupied<const W: usize>(self, words: &[u64; W]) -> u64 {
        if W < 8 {
            return self.avx2.occupied(words);
        }
        let mut occupied = 0;
        for &chunk in words.as_chunks().0.iter().rev() {
            // SAFETY: `self` proves the features.
            occupied = occupied << 8
                | u64::from(unsafe { _mm512_test_epi64_mask(zmm(chunk), zmm(chunk)) });
        }
        occupied
    }
}
