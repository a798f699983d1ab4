//! Rust's errors as Python's ordinary exceptions.

use pyo3::exceptions::{PyIndexError, PyKeyboardInterrupt, PyMemoryError, PyOSError, PyValueError};
use pyo3::prelude::*;

/// An exception that Rust's errors convert into with `?`.
pub struct Fault(pub PyErr);

impl Fault {
    /// An error, or in its place the advice on a refusal for memory.
    pub fn advised(advice: Option<String>, error: smln_stream::Error) -> Self {
        advice.map_or_else(|| error.into(), |advice| Self(PyMemoryError::new_err(advice)))
    }
}

impl From<Fault> for PyErr {
    fn from(fault: Fault) -> Self {
        fault.0
    }
}

impl From<PyErr> for Fault {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<smln_core::Error> for Fault {
    fn from(error: smln_core::Error) -> Self {
        Self(match error {
            smln_core::Error::OutOfRange { .. } => PyIndexError::new_err(error.to_string()),
            smln_core::Error::TooLarge { .. } | smln_core::Error::RanksTooLarge { .. } => {
                PyMemoryError::new_err(error.to_string())
            }
            _ => PyValueError::new_err(error.to_string()),
        })
    }
}

impl From<smln_stream::Error> for Fault {
    fn from(error: smln_stream::Error) -> Self {
        use smln_stream::Error;
        match error {
            Error::Core(error) => error.into(),
            Error::Memory { .. } => Self(PyMemoryError::new_err(error.to_string())),
            Error::Interrupted => Self(PyKeyboardInterrupt::new_err(())),
            // What the user's own iterator or array raised comes back as it was.
            Error::Source(cause) => match cause.downcast::<PyErr>().map_err(|cause| cause.downcast::<smln_io::Error>())
            {
                Ok(raised) => Self(*raised),
                Err(Ok(error)) => (*error).into(),
                Err(Err(cause)) => Self(PyValueError::new_err(cause.to_string())),
            },
            _ => Self(PyValueError::new_err(error.to_string())),
        }
    }
}

impl From<smln_codec::Error> for Fault {
    fn from(error: smln_codec::Error) -> Self {
        smln_stream::Error::from(error).into()
    }
}

impl From<smln_io::Error> for Fault {
    fn from(error: smln_io::Error) -> Self {
        match error {
            smln_io::Error::Stream(error) => error.into(),
            smln_io::Error::Io { ref cause, .. } => Self(std::io::Error::new(cause.kind(), error.to_string()).into()),
            _ => Self(PyValueError::new_err(error.to_string())),
        }
    }
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        let is_content = error.kind() == std::io::ErrorKind::InvalidData;
        Self(if is_content { PyValueError::new_err(error.to_string()) } else { PyOSError::new_err(error.to_string()) })
    }
}

impl From<serde_json::Error> for Fault {
    fn from(error: serde_json::Error) -> Self {
        Self(PyValueError::new_err(error.to_string()))
    }
}
