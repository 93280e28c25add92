//! TLS for the link: loading certificates, and saying why a handshake failed.

use std::error::Error;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{AlertDescription, CertificateError, ClientConfig, RootCertStore};

use super::LinkError;

const OURS_HAS_EXPIRED: &str = "our certificate has expired; renew it";
const ITS_HAS_EXPIRED: &str = "its certificate has expired, or this host's clock is ahead";
const ITS_IS_EARLY: &str = "its certificate is not valid yet, or this host's clock is behind";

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

/// The authorities in a file or, with none, the system's.
fn roots(ca: Option<&Path>) -> Result<RootCertStore, LinkError> {
    let mut roots = RootCertStore::empty();
    match ca {
        Some(path) => {
            roots.add_parsable_certificates(certificates(path)?);
        }
        // One at a time, from the bundle alone: all of them at once would take an agent past 5 MB.
        None => {
            let bundle = openssl_probe::probe().cert_file;
            let each = bundle.and_then(|path| CertificateDer::pem_file_iter(path).ok());
            roots.add_parsable_certificates(each.into_iter().flatten().map_while(Result::ok));
        }
    }
    match ca {
        _ if !roots.is_empty() => Ok(roots),
        Some(path) => Err(unusable(path, "holds no usable CA certificate")),
        None => Err(LinkError::Settings(
            "this host has no root certificates, so TLS needs the setting `ca`, a PEM file of the \
             CA that signed the broker; or install the package ca-certificates"
                .to_owned(),
        )),
    }
}

/// Reads the authorities, and the client's certificate and key.
pub(super) fn load(
    ca: Option<&Path>,
    client: Option<&(PathBuf, PathBuf)>,
) -> Result<Arc<ClientConfig>, LinkError> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but it keeps an agent small"
    )]
    let builder =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder
        .with_safe_default_protocol_versions()
        .map_err(|error| LinkError::Settings(error.to_string()))?;
    let builder = builder.with_root_certificates(roots(ca)?);
    let Some((cert, key)) = client else {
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

/// Whether a cause from [`explain`] is a certificate's dates.
pub(super) fn is_about_dates(cause: &str) -> bool {
    let about_dates = [OURS_HAS_EXPIRED, ITS_HAS_EXPIRED, ITS_IS_EARLY];
    about_dates.iter().any(|known| cause.ends_with(known))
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
        AlertReceived(AlertDescription::CertificateExpired) => OURS_HAS_EXPIRED,
        AlertReceived(AlertDescription::CertificateRevoked) => "our certificate is revoked",
        AlertReceived(AlertDescription::UnknownCA | AlertDescription::DecryptError) => {
            "our certificate is signed by a CA that it does not trust"
        }
        InvalidCertificate(CertificateError::UnknownIssuer | CertificateError::BadSignature) => {
            "its certificate is not signed by the CA in `ca` or, if that is not set, by a root \
             that this host trusts"
        }
        InvalidCertificate(CertificateError::ExpiredContext { .. }) => ITS_HAS_EXPIRED,
        InvalidCertificate(CertificateError::NotValidYetContext { .. }) => ITS_IS_EARLY,
        InvalidMessage(_) => "it does not speak TLS on this port",
        other => return format!("TLS failed: {other}"),
    };
    cause.to_owned()
}
