//! Undoes a thread's flush-to-zero mode for a while. A C program that is built with `-Ofast` sets it in all its threads,
//! and so may any library that a process loads.

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    /// The bits that flush results and arguments to zero, and that choose how to round.
    pub const MODES: u64 = 0x8000 | 0x0040 | 0x6000;

    pub fn get() -> u64 {
        let mut bits = 0_u32;
        // SAFETY: it writes four bytes, to a local.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut bits, options(nostack, preserves_flags)) };
        bits.into()
    }

    pub fn set(bits: u64) {
        let bits = bits as u32;
        // SAFETY: these are the register's own earlier bits, or those with the modes that Rust assumes.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const bits, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    /// The bits that flush to zero, in all precisions and in half, and that choose how to round.
    pub const MODES: u64 = 1 << 24 | 1 << 19 | 3 << 22;

    pub fn get() -> u64 {
        let bits: u64;
        // SAFETY: it only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) bits, options(nostack, preserves_flags)) };
        bits
    }

    pub fn set(bits: u64) {
        // SAFETY: these are the register's own earlier bits, or those with the modes that Rust assumes.
        unsafe { asm!("msr fpcr, {}", in(reg) bits, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub const MODES: u64 = 0;

    pub fn get() -> u64 {
        0
    }

    pub fn set(_: u64) {}
}

/// While it lives, its thread keeps subnormal numbers and rounds to nearest.
pub struct KeepSubnormals {
    /// The register's bits, if they had to change.
    earlier: Option<u64>,
}

impl KeepSubnormals {
    /// Starts that.
    #[must_use]
    #[inline(never)]
    pub fn begin() -> Self {
        let earlier = Some(register::get()).filter(|bits| bits & register::MODES != 0);
        if let Some(bits) = earlier {
            register::set(bits & !register::MODES);
        }
        Self { earlier }
    }
}

impl Drop for KeepSubnormals {
    #[inline(never)]
    fn drop(&mut self) {
        if let Some(bits) = self.earlier {
            register::set(bits);
        }
    }
}
