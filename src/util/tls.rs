//! What the web server's TLS and the MQTT client's have in common.

use std::io;
use std::sync::Arc;

use anyhow::ensure;
use rustls::RootCertStore;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but is small and cross-compiles easily")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub fn certificates(pem: io::Result<Vec<u8>>) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let certificates = CertificateDer::pem_slice_iter(&pem?).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    ensure!(!certificates.is_empty(), "holds no PEM certificate, or a damaged one");
    Ok(certificates)
}

pub fn authorities(pem: io::Result<Vec<u8>>) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(pem)? {
        roots.add(certificate)?;
    }
    Ok(roots)
}
