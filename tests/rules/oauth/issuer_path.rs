//! An issuer that has a path, behind a proxy that may or may not strip it.

use quorate_harness::{Credentials, ISSUER};

use crate::one_node;

#[tokio::test]
async fn every_route_in_discovery_answers_under_the_path_and_at_the_root() {
    // The last two are also how routes of Quorate's own begin.
    for base in ["/auth", "/sso/eu/", "/oauth", "/v1"] {
        let cluster = one_node().flag("--issuer", format!("{ISSUER}{base}")).start().await;
        let (node, base) = (cluster.node(0), base.trim_end_matches('/'));
        let metadata = node.get(&format!("{base}/.well-known/openid-configuration")).send().await.expect(200);

        for document in ["oauth-authorization-server", "openid-configuration"] {
            assert_eq!(node.get(&format!("/.well-known/{document}{base}")).send().await.expect(200), metadata);
        }
        let members = metadata.as_object().unwrap().iter();
        let urls: Vec<_> = members.filter(|(name, _)| name.ends_with("_endpoint") || name.ends_with("_uri")).collect();
        assert!(urls.len() >= 7);
        for (_, url) in urls {
            let path = url.as_str().unwrap().strip_prefix(ISSUER).unwrap();
            let (whole, stripped) =
                (node.get(path).send().await, node.get(path.strip_prefix(base).unwrap()).send().await);
            assert!(whole.status != 404 && whole.status == stripped.status, "{path}: {whole:?}");
        }
        let token =
            |grant| node.post(&format!("{base}/oauth/token")).basic(&Credentials::app()).form(&[("grant_type", grant)]);
        token("client_credentials").send().await.expect(200);
        token("password").send().await.expect_oauth_error(400, "unsupported_grant_type");
        node.get(&format!("{base}x/oauth/userinfo")).send().await.expect_problem(404);
    }
}
