//! TLS for the link: loading certificates, and saying why a handshake failed.

use std::error::Error;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{AlertDescription, CertificateError, ClientConfig, RootCertStore};

use super::LinkError;

/// The PEM files of a TLS client.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsFiles {
    /// The authorities that may have signed the broker's certificate.
    pub ca: PathBuf,
    /// This client's certificate and unencrypted key, for mutual TLS.
    pub client: Option<(PathBuf, PathBuf)>,
}

fn unusable(path: &Path, cause: impl Display) -> LinkError {
    LinkError::Settings(format!("{}: {cause}", path.display()))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, LinkError> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    match found {
        Ok(found) if found.is_empty() => Err(unusable(path, "holds no PEM certificate")),
        found => found.map_err(|error| unusable(path, error)),
    }
}

impl TlsFiles {
    /// Reads the files.
    pub(crate) fn load(&self) -> Result<Arc<ClientConfig>, LinkError> {
        let mut roots = RootCertStore::empty();
        if roots.add_parsable_certificates(certificates(&self.ca)?).0 == 0 {
            return Err(unusable(&self.ca, "holds no usable CA certificate"));
        }
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but it keeps an agent small"
        )]
        let builder =
            ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let builder = builder
            .with_safe_default_protocol_versions()
            .map_err(|error| LinkError::Settings(error.to_string()))?;
        let builder = builder.with_root_certificates(roots);
        let Some((cert, key)) = &self.client else {
            return Ok(Arc::new(builder.with_no_client_auth()));
        };
        let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| match error {
            rustls::pki_types::pem::Error::Io(error) => unusable(key, error),
            _ => unusable(key, "holds no unencrypted PEM private key"),
        })?;
        let config = builder.with_client_auth_cert(certificates(cert)?, secret);
        let mismatch = |error| format!("cannot be used with {}: {error}", key.display());
        config
            .map(Arc::new)
            .map_err(|error| unusable(cert, mismatch(error)))
    }
}

/// Says in an engineer's words why TLS failed, if that is what `error` comes from.
pub(crate) fn explain(error: &(dyn Error + 'static)) -> Option<String> {
    if let Some(error) = error.downcast_ref::<rustls::Error>() {
        return Some(describe(error));
    }
    // An I/O error's `source` skips the error that it wraps.
    match error.downcast_ref::<std::io::Error>() {
        Some(error) => explain(error.get_ref()?),
        None => explain(error.source()?),
    }
}

fn describe(error: &rustls::Error) -> String {
    use rustls::Error::{AlertReceived, InvalidCertificate, InvalidMessage};
    let cause = match error {
        AlertReceived(AlertDescription::CertificateRequired) => {
            "it requires a client certificate; set `cert` and `key`"
        }
        AlertReceived(AlertDescription::CertificateExpired) => {
            "our certificate has expired; renew it"
        }
        AlertReceived(AlertDescription::CertificateRevoked) => "our certificate is revoked",
        AlertReceived(AlertDescription::UnknownCA | AlertDescription::DecryptError) => {
            "our certificate is signed by a CA that it does not trust"
        }
        InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            "its certificate is not signed by the CA in `ca`"
        }
        InvalidMessage(_) => "it does not speak TLS on this port",
        other => return format!("TLS failed: {other}"),
    };
    cause.to_owned()
}
