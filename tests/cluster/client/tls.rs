//! A private authority, a service that is known by its certificate, and tokens that are bound to one.

use std::fs;

use quorate_client::{Caller, Error, Quorate, Rejection, Source, Thumbprint};
use quorate_harness::{ISSUER, PATIENCE, pem};
use rcgen::{CertificateParams, KeyPair};
use serde_json::json;

use super::{LONG, Scene, becomes, following, read, rejected, source, verdict};
use crate::actors::authority::Authority;
use crate::one_node;

struct Pair {
    chain: String,
    key: String,
    thumbprint: Thumbprint,
}

impl Authority {
    fn pem(&self) -> String {
        pem("CERTIFICATE", self.0.der())
    }

    fn issue_to(&self, name: &str) -> Pair {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, &self.0).unwrap();
        let (chain, key) = (pem("CERTIFICATE", certificate.der()), pem("PRIVATE KEY", &key.serialize_der()));
        Pair { chain, key, thumbprint: Thumbprint::of_der(certificate.der()) }
    }
}

#[tokio::test]
async fn a_service_is_known_by_its_certificate_and_a_bound_token_needs_its_callers() {
    let scene = Scene::start(one_node()).await;
    let (node, ada, authority) = (scene.node(), scene.reader("ada").await, Authority::new());
    let (server, own) = (authority.issue_to("127.0.0.1"), authority.issue_to("reports.test"));
    let client = json!({
        "name": "reports", "client_id": "reports", "grant_types": ["client_credentials"],
        "tls_client_auth_san_dns": "reports.test", "tls_client_certificate_bound_access_tokens": true,
    });
    scene.create("tenants/default/clients", client).await;
    scene.allow_lease("reports").await;
    node.kill();
    for (name, pem) in [("tls-cert", &server.chain), ("tls-key", &server.key), ("tls-client-ca", &authority.pem())] {
        fs::write(scene.cluster.dir().join(name), pem).unwrap();
        node.set_flag(&format!("--{name}-file"), scene.cluster.dir().join(name));
    }
    node.spawn();
    let builder = |authority: &Authority, pair: &Pair| {
        Quorate::builder([format!("https://{}", node.address())])
            .authority(authority.pem())
            .identity(&pair.chain, &pair.key)
            .credentials_by_certificate("reports")
            .issuer(ISSUER)
            .timeout(PATIENCE)
            .deadline(PATIENCE)
    };

    let local = following(builder(&authority, &own).validate_locally(LONG)).await;
    let remote = builder(&authority, &own).build().unwrap();
    assert_eq!(source(&remote, &ada, &read()).await, Ok(Source::Cluster));
    let leased = builder(&authority, &own).lease().build().unwrap();
    becomes(Ok(true), async || verdict(&leased, &ada).await).await;

    // It is bound to the very certificate that `remote` presents to the node, which must not stand in for a caller's.
    let bound = remote.service_token("app").await.unwrap();
    for quorate in [&local, &remote, &leased] {
        let presenting = async |pair: &Pair| {
            quorate.authenticate(Caller::new(bound.expose()).certificate(pair.thumbprint.clone())).await.map(drop)
        };
        assert_eq!(presenting(&own).await, Ok(()));
        assert_eq!(presenting(&server).await, rejected(Rejection::WrongCertificate));
        assert_eq!(verdict(quorate, bound.expose()).await, rejected(Rejection::WrongCertificate));
    }

    let misnamed = builder(&authority, &authority.issue_to("other.test")).build().unwrap();
    assert!(matches!(misnamed.service_token("app").await, Err(Error::Refused { .. })));
    let distrustful = builder(&Authority::new(), &own).build().unwrap();
    assert!(matches!(verdict(&distrustful, &ada).await, Err(Error::Unavailable(_))));
}
