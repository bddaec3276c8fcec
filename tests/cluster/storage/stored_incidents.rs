//! The fixture `format-2-incidents` opens whole.

use quorate_actors::operator::{Operator, text};
use quorate_harness::{Cluster, Credentials, refused};
use serde_json::{Value, json};

use super::stored_formats::{INCIDENTS, assert_lists, issued, restored, with_data_folder};

#[tokio::test]
async fn a_data_folder_with_the_traces_of_incidents_opens_whole() {
    assert_whole(&with_data_folder(INCIDENTS)).await;
}

#[tokio::test]
async fn a_backup_with_the_traces_of_incidents_restores_whole() {
    assert_whole(&restored(INCIDENTS).await).await;
}

async fn assert_whole(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(INCIDENTS), cluster.node(0));
    node.start().await;

    assert_lists(node, &issued).await;
    for tenant in ["acme", "globex"] {
        let given = &issued["tenants"][tenant];
        let each = |name: &str| given[name].as_array().unwrap().clone();
        let validate =
            async |token: Value| node.validate_with(json!({ "token": token, "tenant": tenant })).await.map(drop);
        let get_token = async |client: Value| {
            node.acting_as(&serde_json::from_value::<Credentials>(client).unwrap()).client_token().await.map(drop)
        };
        for (tokens, verdict) in [(each("live"), Ok(())), (each("revoked"), refused("revoked"))] {
            for token in tokens {
                assert_eq!(validate(token).await, verdict);
            }
        }
        for client in each("working") {
            get_token(client).await.unwrap();
        }
        assert_eq!(get_token(given["disabled"].clone()).await, refused("invalid_client"));

        let operator = |name: &str| Operator::with_token(node, text(&given[name]));
        assert!(
            operator("operator_session").is_admitted().await && !operator("ended_operator_session").is_admitted().await
        );
        let cron = operator("backup_token");
        assert_eq!([cron.get("backup").await.status, cron.get("keys").await.status], [200, 403]);
    }
}
