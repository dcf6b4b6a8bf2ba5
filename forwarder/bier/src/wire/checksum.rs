//! The Internet checksum (RFC 1071).

/// The ones' complement sum of `bytes`, not yet folded. Sums of even lengths can be added.
#[inline(always)]
pub fn sum(bytes: &[u8]) -> u64 {
    let (words, tail) = bytes.as_chunks();
    let mut sum = 0;
    for &word in words {
        sum += u64::from(u32::from_be_bytes(word));
    }
    for (index, &byte) in tail.iter().enumerate() {
        sum += u64::from(byte) << (24 - 8 * index);
    }
    sum
}

/// Folds a sum to 16 bits. It is `0xffff` over data that holds its own valid checksum.
#[inline(always)]
pub fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    let (quarter, carry) = (half as u16).overflowing_add((half >> 16) as u16);
    quarter + u16::from(carry)
}

/// Whether `bytes` hold their own valid checksum.
#[inline(always)]
pub fn is_sealed(bytes: &[u8]) -> bool {
    // Folding is the remainder modulo 0xffff, and a test for a multiple is one multiplication.
    let sum = sum(bytes);
    sum.is_multiple_of(0xffff) && sum != 0
}

/// Sets the checksum of a whole IPv4 header.
pub fn seal_ipv4(header: &mut [u8]) {
    header[10..12].fill(0);
    let checksum = !fold(sum(header));
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_1071_sums_to_ddf2() {
        let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
        assert_eq!(fold(sum(&bytes)), 0xddf2);
        assert_eq!(fold(sum(&bytes[..7])), 0xddf2 - 0xf7);
    }

    #[test]
    fn data_is_sealed_exactly_if_its_sum_folds_to_all_ones() {
        assert!(!is_sealed(&[0; 20]) && is_sealed(&[0xff; 20]));
        let mut header = [0x45; 20];
        for checksum in 0..=u16::MAX {
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
            assert_eq!(is_sealed(&header), fold(sum(&header)) == 0xffff);
        }
    }
}
