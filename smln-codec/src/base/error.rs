//! What arrays, targets and coded bytes can get wrong.

/// A fault in an array, a target or coded bytes.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum Error {
    #[error(transparent)]
    Core(#[from] smln_core::Error),
    #[error("the coded bytes are damaged: {0}")]
    Damaged(&'static str),
    #[error("the coded bytes have version {found}, which is newer than this smln reads; upgrade smln")]
    Version { found: u8 },
}

/// The result of an operation that an array, a target or coded bytes can make fail.
pub type Result<T> = std::result::Result<T, Error>;

/// An error that needs no fields.
pub fn invalid(message: impl Into<String>) -> Error {
    smln_core::Error::Invalid(message.into()).into()
}

/// Refuses coded bytes for this reason, unless something `holds`.
pub fn require(holds: bool, reason: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Damaged(reason)) }
}
