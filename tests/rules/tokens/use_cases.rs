//! Use cases called as an edge calls them, with no HTTP in between.

use std::time::Duration;

use futures_util::future::join_all;
use quorate_actors::clock;
use quorate_harness::Credentials;
use quorate_raft::Unavailable;
use quorate_service::base::Rejection;
use quorate_service::oauth::{ClientCredentialsGrant, Grant};
use quorate_service::tenancy::ClientCredentials;
use quorate_service::tokens::ValidateRequest;
use quorate_service::{Call, Error, Secret, Service};

use crate::one_node;

#[tokio::test]
async fn a_token_is_active_until_the_very_second_that_it_expires() {
    let cluster = one_node().flag("--access-token-ttl", "10m").flag("--leeway", 0).start().await;
    let service = cluster.service();
    let token = client_token(service, &app()).await.unwrap();

    clock::advance(Duration::from_millis(599_999));
    assert_eq!(client_of(service, &token).await, Ok("app".to_owned()));
    clock::advance(Duration::from_millis(1));
    assert_eq!(client_of(service, &token).await, Err(Rejection::Expired));
}

#[tokio::test]
async fn a_revocation_ends_one_token_and_no_other() {
    let cluster = one_node().start().await;
    let service = cluster.service();
    let (ended, spared) = (client_token(service, &app()).await.unwrap(), client_token(service, &app()).await.unwrap());

    service.revoker.revoke(&Call::default(), &app(), ended.expose()).await.unwrap();

    assert_eq!(client_of(service, &ended).await, Err(Rejection::Revoked));
    assert_eq!(client_of(service, &spared).await, Ok("app".to_owned()));
}

#[tokio::test]
async fn the_nodes_own_word_for_a_client_holds_only_in_the_tenant_that_it_names() {
    let cluster = one_node().start().await;
    let service = cluster.service();

    client_token(service, &ClientCredentials::hosted("default", "app")).await.unwrap();
    let elsewhere = client_token(service, &ClientCredentials::hosted("acme", "app")).await;
    assert!(matches!(elsewhere, Err(Error::Invalid(_))), "{elsewhere:?}");
    let by_name_alone = client_token(service, &ClientCredentials::new("app".into(), Secret::default(), None)).await;
    assert_eq!(by_name_alone.err(), Some(Error::InvalidClient));
}

#[tokio::test]
async fn a_flood_of_batches_with_wrong_signatures_is_shed_and_a_batch_of_good_tokens_is_not() {
    let cluster = one_node().flag("--max-queue-wait", "10ms").start().await;
    let (service, call) = (cluster.service(), Call::default());
    let (token, other) = (client_token(service, &app()).await.unwrap(), client_token(service, &app()).await.unwrap());
    let forged =
        format!("{}.{}", token.expose().rsplit_once('.').unwrap().0, other.expose().rsplit_once('.').unwrap().1);
    let (bad, good) = (vec![forged; 200], vec![token.expose().to_owned(); 1000]);

    let batches = std::iter::repeat_n(&bad, 400).chain(std::iter::repeat_n(&good, 10));
    let asked = batches.map(|tokens| service.validator.validate_all(&call, tokens, ValidateRequest::default()));
    let mut answers = join_all(asked).await;

    for answer in answers.split_off(400) {
        assert_eq!(answer.unwrap().iter().flatten().count(), 1000);
    }
    let (served, shed): (Vec<_>, Vec<_>) = answers.into_iter().partition(Result::is_ok);
    assert!(!served.is_empty() && !shed.is_empty(), "{} served, {} shed", served.len(), shed.len());
    assert!(served.into_iter().flatten().flatten().all(|verdict| matches!(verdict, Err(Rejection::BadSignature(_)))));
    assert!(shed.into_iter().all(|answer| answer.err() == Some(Unavailable::Overloaded.into())));
}

fn app() -> ClientCredentials {
    let Credentials { id, secret } = Credentials::app();
    ClientCredentials::new(id, Secret::new(secret), None)
}

async fn client_token(service: &Service, client: &ClientCredentials) -> Result<Secret, Error> {
    let grant = Grant::ClientCredentials(ClientCredentialsGrant { scope: None, audience: Vec::new() });
    Ok(service.token_endpoint.grant(&Call::default(), client, &grant, None).await?.access_token)
}

async fn client_of(service: &Service, token: &Secret) -> Result<String, Rejection> {
    let request = ValidateRequest { token: token.expose(), ..ValidateRequest::default() };
    service.validator.validate(&Call::default(), request).await.unwrap().map(|token| token.client_id().to_owned())
}
