//! The crate's one error type.

/// Why a game could not be read, built or solved. Each message is one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A named text is wrong.
    #[error("{name}: {problem}")]
    File {
        /// The name that the parser was given.
        name: String,
        /// Where the fault is, what was found and what would work.
        problem: String,
    },
    /// An argument is wrong, or past a limit.
    #[error("{0}")]
    Invalid(String),
    /// HiGHS gave no answer that can be trusted.
    #[error("the linear programme was not solved: {0}")]
    Solver(String),
}

impl Error {
    pub(crate) fn in_file(self, name: &str) -> Self {
        Self::File {
            name: name.replace(char::is_control, " "),
            problem: self.to_string(),
        }
    }
}

/// An [`Error::Invalid`] from a format string.
macro_rules! invalid {
    ($($message:tt)*) => { $crate::Error::Invalid(format!($($message)*)) };
}
pub(crate) use invalid;
