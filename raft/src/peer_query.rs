//! Peer queries: asking every member about what only it knows. Queries and their answers are opaque here.

use std::sync::OnceLock;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{BoxFuture, join_all};
use quorate_proto::peer::QueryRequest;
use quorate_storage::types::RaftId;

use crate::node::Core;
use crate::transport::Lane;
use crate::{Machine, Node};

type Handler = Box<dyn Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct QueryHandler(OnceLock<Handler>);

impl<M: Machine> Node<M> {
    /// Sets how this node answers. Only the first call counts.
    pub fn set_query_handler(
        &self,
        answer: impl Fn(Bytes) -> BoxFuture<'static, Option<Bytes>> + Send + Sync + 'static,
    ) {
        self.0.query_handler.0.get_or_init(|| Box::new(answer));
    }

    /// Each member's name, with its answer if that came in time.
    pub async fn query_peers(&self, query: Bytes, timeout: Duration) -> Vec<(String, Option<Bytes>)> {
        let membership = self.0.topology().membership;
        let asked = membership.nodes().map(|(id, member)| {
            let answer = tokio::time::timeout(timeout, self.0.query_peer(*id, query.clone()));
            async move { (member.name.clone(), answer.await.ok().flatten()) }
        });
        join_all(asked).await
    }
}

impl<M: Machine> Core<M> {
    pub async fn answer_query(&self, query: Bytes) -> Option<Bytes> {
        self.query_handler.0.get()?(query).await
    }

    async fn query_peer(&self, member: RaftId, content: Bytes) -> Option<Bytes> {
        if member == self.id {
            return self.answer_query(content).await;
        }
        let link = self.links.to(member);
        // An answer can be long, and must hold up no heartbeat or entry.
        Some(
            link.client(Lane::Snapshot)
                .ok()?
                .ask(link.request(QueryRequest { content }))
                .await
                .ok()?
                .into_inner()
                .content,
        )
    }
}
