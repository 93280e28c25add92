//! Why a point has no value.

/// Why a request gave nothing.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Failure {
    /// The unit did not answer, so its other points will not either.
    Unreachable(String),
    /// It answered, and this point is no good.
    Bad(String),
}

impl Failure {
    /// The cause in words.
    pub fn cause(&self) -> &str {
        let (Self::Unreachable(cause) | Self::Bad(cause)) = self;
        cause
    }
}
