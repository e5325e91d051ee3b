//! The `tls_server_config` section, turned into a rustls configuration.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, TrustAnchor};
use rustls::server::WebPkiClientVerifier;
use rustls::version::{TLS12, TLS13};
use serde::Deserialize;

use crate::util::tls::{authorities, certificates, provider};

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "keys such as `cert_file` and `key_file`")]
pub(super) struct TlsSection {
    cert_file: PathBuf,
    key_file: PathBuf,
    client_ca_file: Option<PathBuf>,
    client_auth_type: Option<ClientAuth>,
    min_version: Option<Version>,
}

/// The format's other two types take any certificate unchecked, which only looks like protection.
/// From the laxest to the strictest.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, PartialOrd)]
enum ClientAuth {
    NoClientCert,
    VerifyClientCertIfGiven,
    RequireAndVerifyClientCert,
}

#[derive(Clone, Copy, Deserialize, PartialEq, PartialOrd)]
#[serde(rename_all = "UPPERCASE")]
enum Version {
    Tls12,
    Tls13,
}

/// What a client must have to get through the handshake.
pub(super) struct TlsPolicy {
    min_version: Version,
    auth: ClientAuth,
    authorities: Vec<TrustAnchor<'static>>,
}

impl TlsPolicy {
    /// The change, if there is one, that would let in a client that `old` keeps out.
    pub(super) fn weakening_of(&self, old: &Self) -> Option<&'static str> {
        let trusts_more = self.authorities.iter().any(|authority| !old.authorities.contains(authority));
        if self.min_version < old.min_version {
            Some("lowering min_version")
        } else if self.auth < old.auth {
            Some("relaxing client_auth_type")
        } else {
            (trusts_more && old.auth != ClientAuth::NoClientCert).then_some("a new authority in client_ca_file")
        }
    }
}

impl TlsSection {
    pub(super) fn build(
        &self,
        mut read: impl FnMut(&Path) -> io::Result<Vec<u8>>,
    ) -> anyhow::Result<(Arc<ServerConfig>, TlsPolicy)> {
        let (cert_file, key_file) = (self.cert_file.display(), self.key_file.display());
        let chain = certificates(read(&self.cert_file)).with_context(|| format!("cert_file {cert_file}"))?;
        let key = private_key(read(&self.key_file)).with_context(|| format!("key_file {key_file}"))?;

        let provider = provider();
        let mut policy = TlsPolicy {
            min_version: self.min_version.unwrap_or(Version::Tls12),
            auth: self.client_auth_type.unwrap_or(ClientAuth::NoClientCert),
            authorities: Vec::new(),
        };
        let verifier = match (policy.auth, &self.client_ca_file) {
            (ClientAuth::NoClientCert, None) => WebPkiClientVerifier::no_client_auth(),
            (ClientAuth::NoClientCert, Some(_)) => {
                bail!("client_ca_file has no effect without client_auth_type: RequireAndVerifyClientCert")
            }
            (auth, None) => bail!("client_auth_type {auth:?} needs client_ca_file"),
            (auth, Some(file)) => {
                let roots = authorities(read(file)).with_context(|| format!("client_ca_file {}", file.display()))?;
                policy.authorities.clone_from(&roots.roots);
                let verifier = WebPkiClientVerifier::builder_with_provider(Arc::new(roots), provider.clone());
                let optional = auth == ClientAuth::VerifyClientCertIfGiven;
                if optional { verifier.allow_unauthenticated() } else { verifier }.build()?
            }
        };
        let versions: &[_] = match policy.min_version {
            Version::Tls13 => &[&TLS13],
            Version::Tls12 => &[&TLS13, &TLS12],
        };
        ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(versions)?
            .with_client_cert_verifier(verifier)
            .with_single_cert(chain, key)
            .map(|config| (Arc::new(config), policy))
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => {
                    anyhow!("key_file {key_file} is not the key of the first certificate in cert_file {cert_file}")
                }
                rustls::Error::InvalidCertificate(cause) => {
                    anyhow!("cert_file {cert_file}: not a usable X.509 version 3 certificate ({cause})")
                }
                other => {
                    anyhow!("key_file {key_file}: use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519 ({other})")
                }
            })
    }
}

fn private_key(pem: io::Result<Vec<u8>>) -> anyhow::Result<PrivateKeyDer<'static>> {
    // The parser's own error can quote lines of the key.
    PrivateKeyDer::from_pem_slice(&pem?).ok().context("holds no unencrypted PEM private key")
}
