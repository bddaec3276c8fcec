//! Who may call each admin route. The routes and their roles are read from the manual, so that none is forgotten.

use quorate_actors::operator::{Operator, STAFF_PASSWORD, column};
use quorate_harness::{Credentials, Endpoint, Method, Request};
use serde_json::json;

use crate::one_node;

const MANUAL: &str = include_str!("../../../docs/reference/admin.md");

#[tokio::test]
async fn no_admin_route_takes_a_stranger_a_user_or_a_client() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let pretender = json!({ "subject": "admin", "claims": { "roles": ["super"], "role": "super" } });
    let user = node.try_open_session(pretender).await.unwrap();
    let former = Operator::admin(&cluster).await.hire("sam").await;
    former.post("logout").await.expect(204);

    for route in guarded_routes() {
        let bearers = [&user.access_token, &user.refresh_token, &former.token, &former.digest];
        let bearers = bearers.map(|token| route.request(node).bearer(token));
        for request in bearers.into_iter().chain([route.request(node), route.request(node).basic(&Credentials::app())])
        {
            let reply = request.send().await;
            assert_eq!(reply.status, 401, "{route:?} gave {}", reply.text);
        }
    }
}

#[tokio::test]
async fn staff_reach_the_routes_for_any_role_and_no_other() {
    let cluster = one_node().flag("--suspicion-limit", 1000).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let mut staff = admin.hire("sam").await;
    let (limited, _) = admin.automate(json!({ "name": "limited", "role": "staff" })).await;

    for route in guarded_routes() {
        let reply = route.request(node).bearer(&staff.token).send().await;
        if route.role == "super" {
            assert_eq!(reply.status, 403, "{route:?} gave {}", reply.text);
            assert_eq!(route.request(node).bearer(&limited.token).send().await.status, 403, "{route:?}");
        } else {
            assert!(matches!(reply.status, 200..300 | 400 | 404 | 409), "{route:?} gave {}", reply.text);
        }
        if !staff.is_admitted().await {
            staff = Operator::log_in(node, "sam", STAFF_PASSWORD).await;
        }
    }
    node.get("/v1/tenants/default/clients").bearer(&staff.token).send().await.expect_problem(403);
    assert_eq!(column(&admin.list("operators").await, "role"), ["super", "staff"]);
    assert!(!admin.events("actor=operator:sam&kind=operator.denied").await.is_empty());
}

#[derive(Debug)]
struct Route {
    method: Method,
    path: String,
    role: &'static str,
}

impl Route {
    /// With no body: the caller must be judged before its input is.
    fn request(&self, node: &Endpoint) -> Request {
        let path = self.path.replace("{username}", "sam").replace("{name}", "n1").replace(['{', '}'], "");
        node.request(self.method.clone(), &path)
    }
}

/// Every route of the manual that needs a credential.
///
/// In its tables, `.../x` is under the collection named last, and a bare `/x` replaces the end of the path before it.
fn guarded_routes() -> Vec<Route> {
    let mut routes = vec![Route { method: Method::GET, path: "/v1/admin/audit".into(), role: "any" }];
    let (mut method, mut path) = (Method::GET, String::new());
    for row in MANUAL.lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let ["", names, role @ ("any" | "`super`"), ..] = cells[..] else { continue };
        for name in names.split('`').skip(1).step_by(2) {
            let written = name.split_once(' ').map_or(name, |(verb, written)| {
                method = verb.parse().unwrap();
                written
            });
            path = match written.strip_prefix("...") {
                Some(rest) => format!("{}{rest}", path.split("/{").next().unwrap()),
                None if written.starts_with("/v1/") => written.to_owned(),
                None => format!("{}{written}", path.rsplit_once('/').unwrap().0),
            };
            routes.push(Route { method: method.clone(), path: path.clone(), role: role.trim_matches('`') });
        }
    }
    assert!(routes.len() >= 29, "the manual's tables were not understood: {routes:?}");
    routes
}
