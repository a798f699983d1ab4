//! What all the structures are made of.

/// The bytes of an address, and of a length.
pub const WORD_BYTES: usize = 8;
/// The address of nothing, and the limit of an unlimited axis.
pub const UNDEFINED: u64 = u64::MAX;
/// Of what stands for a value in the global heap: its length, the address of a collection, and an index there.
pub const HEAP_ID_BYTES: usize = 16;
/// The code of a text's character set.
pub const UTF_8: u8 = 1;

/// Addresses or lengths, one after another.
pub fn words(values: impl IntoIterator<Item = u64>) -> Vec<u8> {
    values.into_iter().flat_map(u64::to_le_bytes).collect()
}
