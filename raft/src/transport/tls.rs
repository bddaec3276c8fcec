//! Mutual TLS with nothing to set up. Each node derives the same certificate authority from the cluster secret, and
//! issues itself a certificate. A handshake therefore proves that both ends hold the secret. An operator
//! may supply an authority and certificates instead.

use std::error::Error;
use std::sync::Arc;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose, PKCS_ED25519,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, InvalidDnsNameError, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName};
use rustls::server::WebPkiClientVerifier;
use rustls::version::TLS13;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use zeroize::Zeroizing;

use crate::{ClusterSecret, Config, PeerIdentity};

/// The name in every derived certificate. Which member a call is for is checked on each call instead.
const PEER_NAME: &str = "peer.quorate.invalid";
/// What precedes the seed in the PKCS#8 form of an Ed25519 key (RFC 8410 §7).
const ED25519_PKCS8_PREFIX: [u8; 16] = *b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

#[derive(Clone)]
pub(crate) struct Tls {
    pub acceptor: TlsAcceptor,
    pub connector: TlsConnector,
    /// Whether the certificates come from the cluster secret, rather than from an operator's authority.
    pub derived: bool,
}

struct Credentials {
    roots: Vec<CertificateDer<'static>>,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
}

impl Tls {
    pub fn new(config: &Config) -> Result<Self, Box<dyn Error>> {
        let Credentials { roots: trusted, chain, key } = match &config.peer_identity {
            Some(identity) => Credentials::given(identity)?,
            None => Credentials::derived(config)?,
        };
        let mut roots = RootCertStore::empty();
        trusted.into_iter().try_for_each(|root| roots.add(root))?;
        let roots = Arc::new(roots);

        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let callers = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(callers)
            .with_single_cert(chain.clone(), key.clone_key())?;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_root_certificates(roots)
            .with_client_auth_cert(chain, key)?;
        (server.alpn_protocols, client.alpn_protocols) = (vec![b"h2".to_vec()], vec![b"h2".to_vec()]);
        let derived = config.peer_identity.is_none();
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into(), derived })
    }

    /// The name that the certificate of the node at `address` must have.
    pub fn name_of(&self, address: &str) -> Result<ServerName<'static>, InvalidDnsNameError> {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host.trim_matches(['[', ']']));
        if self.derived { PEER_NAME } else { host }.to_owned().try_into()
    }
}

impl Credentials {
    /// They never expire: the key lives only in this process, and a wrong clock must not cut a node off from the
    /// peers that would tell it so.
    fn derived(config: &Config) -> Result<Self, rcgen::Error> {
        let (params, key) = authority(&config.secret)?;
        let current = CertifiedIssuer::self_signed(params.clone(), key)?;
        let key = KeyPair::generate_for(&PKCS_ED25519)?;
        let mut chain = vec![CertificateParams::new([PEER_NAME.to_owned()])?.signed_by(&key, &current)?.der().clone()];
        let mut roots = vec![current.der().clone()];
        if let Some(previous) = &config.previous_secret {
            // The old authority vouches for the new, so peers with either secret alone accept this node.
            let (previous_params, previous_key) = authority(previous)?;
            let previous = CertifiedIssuer::self_signed(previous_params, previous_key)?;
            chain.push(params.signed_by(current.key(), &previous)?.der().clone());
            roots.push(previous.der().clone());
        }
        Ok(Self { roots, chain, key: PrivateKeyDer::Pkcs8(key.serialize_der().into()) })
    }

    fn given(identity: &PeerIdentity) -> Result<Self, String> {
        let certificates = |flag, pem: &str| {
            let found = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>();
            found.ok().filter(|found| !found.is_empty()).ok_or(format!("--{flag} holds no certificate in PEM"))
        };
        Ok(Self {
            roots: certificates("peer-ca-file", &identity.authority_pem)?,
            chain: certificates("peer-cert-file", &identity.chain_pem)?,
            key: PrivateKeyDer::from_pem_slice(identity.key_pem.as_bytes())
                .map_err(|_| "--peer-key-file holds no unencrypted private key in PEM")?,
        })
    }
}

fn authority(secret: &ClusterSecret) -> Result<(CertificateParams, KeyPair), rcgen::Error> {
    let pkcs8 = Zeroizing::new([&ED25519_PKCS8_PREFIX[..], &*secret.derive("peer authority")].concat());
    let key = KeyPair::from_pkcs8_der_and_sign_algo(&PrivatePkcs8KeyDer::from(pkcs8.as_slice()), &PKCS_ED25519)?;
    let mut params = CertificateParams::default();
    let name = format!("Quorate peer authority {}", hex::encode(&secret.derive("peer authority name")[..8]));
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(1));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    Ok((params, key))
}
