"""Why a peer's table may be partial, routers that share an address, and peers that share a link-local one."""

import ipaddress

import sqlalchemy as sa
from alembic import op

revision = "mvpn_0007"
down_revision = "mvpn_0006"


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def upgrade() -> None:
    op.add_column("peers", _flag("restarting"))
    op.add_column("peers", _flag("no_first_table"))
    op.add_column("peers", sa.Column("only_withdrawals", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("peers", _flag("post_policy_ahead"))
    op.add_column("peers", _flag("messages_lost"))
    op.add_column("peers", _flag("update_rejected"))
    op.add_column("routers", sa.Column("router_id", sa.Text(), nullable=True))
    op.add_column("routers", sa.Column("displaced", sa.Text(), nullable=True))
    op.add_column("routers", _flag("pre_policy_changes"))
    _number_link_local_peers()


def _number_link_local_peers() -> None:
    """By its router ID, so that such a peer keeps its row when its router next reports it."""
    connection = op.get_bind()
    monitored = "SELECT id, address, router_id FROM peers WHERE via IS NOT NULL AND router_id IS NOT NULL"
    for peer_id, address, router_id in connection.execute(sa.text(monitored)).all():
        if ipaddress.ip_address(address).is_link_local:
            twin = int.from_bytes(ipaddress.ip_address(router_id).packed, signed=True)
            numbering = sa.text("UPDATE peers SET twin = :twin WHERE id = :id")
            connection.execute(numbering, {"twin": twin, "id": peer_id})
