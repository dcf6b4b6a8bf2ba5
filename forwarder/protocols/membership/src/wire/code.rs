//! The floating-point codes for times in a query (sections 4.1.1 and 4.1.7).

/// A code, by the number of bits in its mantissa. Above those are three of exponent and a flag.
#[derive(Clone, Copy)]
pub struct Code(u32);

impl Code {
    /// IGMP's Max Resp Code, and QQIC.
    pub const BYTE: Self = Self(4);
    /// MLD's Maximum Response Code.
    pub const WORD: Self = Self(12);

    pub fn decode(self, code: u16) -> u32 {
        let (code, one) = (u32::from(code), 1 << self.0);
        if code < one << 3 { code } else { (code % one + one) << (code / one % 8 + 3) }
    }

    /// The highest code that stands for no more than `value`.
    pub fn round_down(self, value: u128) -> u16 {
        let one = 1 << self.0;
        let value = value.min((2 * one - 1) << 10);
        if value < one << 3 {
            return value as u16;
        }
        let shift = value.ilog2() - self.0;
        ((u128::from(shift - 3) + 8) * one + (value >> shift) % one) as u16
    }

    /// The lowest code that stands for no less than `value`, or else the highest.
    pub fn round_up(self, value: u128) -> u16 {
        let code = self.round_down(value);
        let is_short = u128::from(self.decode(code)) < value && code < self.round_down(u128::MAX);
        code + u16::from(is_short)
    }
}
