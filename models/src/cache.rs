//! Asks the processor for memory before it is needed. Only speed depends on it.
//!
//! A large fleet's models do not fit in the cache, and each is a tree of allocations. Fetching one
//! level of the next few keys' trees at a time lets their waits overlap.

/// The number of levels that a [`Model`](crate::Model) is asked for.
pub const DEPTHS: usize = 4;

/// Starts to fetch `value`, without reading it. The processor follows a longer one by itself.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    const LINE: usize = 64;
    let (start, size) = (std::ptr::from_ref(value).cast::<i8>(), size_of_val(value).min(8192));
    let offset = start.addr() % LINE;
    for line in 0..(offset + size).div_ceil(LINE) {
        fetch(start.wrapping_sub(offset).wrapping_add(line * LINE));
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn fetch(line: *const i8) {
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line);
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn fetch(_line: *const i8) {}
