//! What data, a partner in a merge, or a limit can make go wrong.

/// A fault that leaves every sketch as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant and fields")]
pub enum Error {
    #[error(transparent)]
    Core(#[from] smln_core::Error),
    /// A [`Source`](crate::Source) or a checkpoint failed.
    #[error(transparent)]
    Source(Box<dyn std::error::Error + Send + Sync>),
    /// Coded bytes are damaged, or newer than this smln.
    #[error(transparent)]
    Coded(smln_codec::Error),
    #[error("the sketches differ in their {what}: {ours} against {theirs}; make them with the same settings")]
    Mismatch { what: &'static str, ours: String, theirs: String },
    // The need is raised by a printed digit's worth, so that a limit of the figure shown is enough.
    #[error(
        "this needs {} of memory, and the limit is {}; raise the memory limit (`ulimit` too, if it is set) or lower the ranks or the oversampling (for a store, the chunks)",
        format_bytes(.needed.saturating_add(.needed / 99)), format_bytes(*.limit)
    )]
    Memory { needed: u64, limit: u64 },
    #[error("the entry at index {index:?} is missing (NaN or the fill value), and missing values are refused")]
    Missing { index: Vec<usize> },
    #[error("interrupted")]
    Interrupted,
}

/// The result of an operation that data or limits can make fail.
pub type Result<T> = std::result::Result<T, Error>;

impl From<smln_codec::Error> for Error {
    fn from(error: smln_codec::Error) -> Self {
        if let smln_codec::Error::Core(error) = error { error.into() } else { Self::Coded(error) }
    }
}

/// An error that needs no fields.
pub fn invalid(message: impl Into<String>) -> Error {
    smln_core::Error::Invalid(message.into()).into()
}

/// A size for people, in powers of 1024.
pub fn format_bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10) as usize;
    let value = bytes as f64 / (1u64 << (10 * power)) as f64;
    let digits = usize::from(power > 0 && value < 100.0);
    format!("{value:.digits$} {}", ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power])
}

/// Reads a size such as `500M`, `1.5G` or `2GiB`, in powers of 1024.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let lower = text.trim().to_lowercase();
    let bare = lower.trim_end_matches('b').trim_end_matches('i');
    let power = bare.chars().last().and_then(|unit| "kmgtp".find(unit)).map_or(0, |at| at + 1);
    let number = bare[..bare.len() - power.min(1)]
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|&number| number > 0.0 && number.is_finite());
    number
        .map(|number| (number * 1024.0_f64.powi(power as i32)) as u64)
        .ok_or_else(|| invalid(format!("{text:?} is not a size such as 500M or 2G")))
}

/// Refuses something that adaptive maps cannot do.
pub fn needs_fixed_maps(what: &str) -> Error {
    invalid(format!(
        "{what} needs maps that are fixed beforehand, and adaptive maps are learnt from dense slices that come in \
         order; use the default maps (sparse), with an oversampling of 2x for about the same error"
    ))
}
