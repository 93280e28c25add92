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
    /// For a Modbus exception of this number and name.
    pub fn exception(number: u8, name: impl std::fmt::Display) -> Self {
        Self::Bad(format!("Modbus exception {number}: {name}"))
    }

    /// Whether the unit only asks for the request to be made again.
    pub(crate) fn is_busy(&self) -> bool {
        const BUSY: u8 = 6;
        self.cause().starts_with(Self::exception(BUSY, "").cause())
    }

    /// The cause in words.
    pub fn cause(&self) -> &str {
        let (Self::Unreachable(cause) | Self::Bad(cause)) = self;
        cause
    }
}
