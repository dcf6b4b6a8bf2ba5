-- BIER and BIER-TE (RFC 8296) over MPLS, Ethernet and IPv6, for Wireshark and tshark.
--
-- Copy it to ~/.local/lib/wireshark/plugins/, or run: tshark -X lua_script:bier.lua -r FILE

local ETHERTYPE_BIER, ETHERTYPE_MPLS = 0xab37, 0x8847
local WORD, HEADER = 4, 12

-- Where Wireshark has a "bier" of its own, this one and its fields go by "bierd".
local is_free, bier = pcall(Proto, "bier", "Bit Index Explicit Replication")
local prefix = is_free and "bier." or "bierd."
bier = is_free and bier or Proto("bierd", "Bit Index Explicit Replication (bierd)")

bier.prefs.next_header = Pref.uint("IPv6 next header", 253, "The value that announces BIER")
bier.prefs.vpp = Pref.bool("VPP's dialect", false, "The BSL code is one lower; Proto 5 is IPv6")

local PROTOS = {
    [1] = "MPLS, downstream label",
    [2] = "MPLS, upstream label",
    [3] = "Ethernet",
    [4] = "IPv4",
    [5] = "OAM",
    [6] = "IPv6",
    [7] = "VXLAN",
}
local PROTOS_OF_VPP = { [5] = 6, [6] = 7, [8] = 5 }
local DISSECTORS = { [2] = "mpls", [3] = "eth_withoutfcs", [4] = "ip", [6] = "ipv6" }

local function in_word(name, label, mask)
    return ProtoField.uint32(prefix .. name, label, base.DEC, nil, mask)
end

local fields = {
    transport_label = in_word("transport_label", "Transport label", 0xfffff000),
    bift_id = in_word("bift_id", "BIFT-id", 0xfffff000),
    tc = in_word("tc", "Traffic class", 0x00000e00),
    s = in_word("s", "S", 0x00000100),
    ttl = in_word("ttl", "TTL", 0x000000ff),
    nibble = in_word("nibble", "Nibble", 0xf0000000),
    version = in_word("version", "Version", 0x0f000000),
    bsl_code = in_word("bsl_code", "BSL code", 0x00f00000),
    entropy = in_word("entropy", "Entropy", 0x000fffff),
    oam = in_word("oam", "OAM", 0xc0000000),
    reserved = in_word("reserved", "Reserved", 0x30000000),
    dscp = in_word("dscp", "DSCP", 0x0fc00000),
    proto = in_word("proto", "Proto", 0x003f0000),
    bfir_id = in_word("bfir_id", "BFIR-id", 0x0000ffff),
    bsl = ProtoField.uint16(prefix .. "bsl", "Bitstring length"),
    bitstring = ProtoField.bytes(prefix .. "bitstring", "Bitstring"),
    bits = ProtoField.string(prefix .. "bits", "Bit positions"),
    bit = ProtoField.uint16(prefix .. "bit", "Bit position"),
}
bier.fields = fields

local function malformed(name, text)
    return ProtoExpert.new(prefix .. name, text, expert.group.MALFORMED, expert.severity.ERROR)
end

local problems = {
    truncated = malformed("truncated", "The header is cut short"),
    bad_bsl = malformed("bad_bsl", "The BSL code stands for no length"),
    bad_version = malformed("bad_version", "The version is not 0"),
}
bier.experts = problems

local function add_all(tree, word, names)
    local items = {}
    for _, name in ipairs(names) do
        items[name] = tree:add(fields[name], word)
    end
    return items
end

-- Position 1 is the least significant bit of the last byte.
local function positions_of(bitstring)
    local bytes, positions = bitstring:bytes(), {}
    for index = 0, bytes:len() - 1 do
        local byte, position = bytes:get_index(bytes:len() - 1 - index), 8 * index + 1
        while byte > 0 do
            if byte % 2 == 1 then
                positions[#positions + 1] = position
            end
            byte, position = math.floor(byte / 2), position + 1
        end
    end
    return positions
end

-- As "1-16,70".
local function as_ranges(positions)
    local runs, first = {}, positions[1]
    for index, position in ipairs(positions) do
        if positions[index + 1] ~= position + 1 then
            runs[#runs + 1] = first == position and first or first .. "-" .. position
            first = positions[index + 1]
        end
    end
    return #runs > 0 and table.concat(runs, ",") or "none"
end

local function add_bitstring(tree, bitstring)
    local positions = positions_of(bitstring)
    local ranges = as_ranges(positions)
    tree:add(fields.bitstring, bitstring)
    local list = tree:add(fields.bits, bitstring, ranges):set_generated()
    for _, position in ipairs(positions) do
        local byte = bitstring:range(bitstring:len() - math.ceil(position / 8), 1)
        list:add(fields.bit, byte, position)
    end
    return ranges
end

local ethertypes = DissectorTable.get("ethertype")

local function dissect_payload(proto, payload, pinfo, root)
    -- Proto 1 may be a tunnel, with BIER behind its labels.
    local dissector = proto == 1 and ethertypes:get_dissector(ETHERTYPE_MPLS)
        or Dissector.get(DISSECTORS[proto] or "data")
    -- A payload that is damaged says so in the tree by itself.
    pcall(dissector.call, dissector, payload, pinfo, root)
end

-- Returns the bitstring's length in bytes and the standard's Proto, or nothing for a bad header.
local function add_header(tree, header)
    local second, third = header:range(WORD, WORD), header:range(2 * WORD, WORD)
    add_all(tree, header:range(0, WORD), { "bift_id", "tc", "s", "ttl" })
    add_all(tree, second, { "nibble", "version", "bsl_code", "entropy" })
    local items = add_all(tree, third, { "oam", "reserved", "dscp", "proto", "bfir_id" })
    local code, proto = second:bitfield(8, 4), third:bitfield(10, 6)
    if bier.prefs.vpp then
        code, proto = code + 1, PROTOS_OF_VPP[proto] or proto
    end
    items.proto:append_text(" (" .. (PROTOS[proto] or "unassigned") .. ")")
    if second:bitfield(4, 4) ~= 0 then
        tree:add_proto_expert_info(problems.bad_version)
    elseif code < 1 or code > 7 then
        tree:add_proto_expert_info(problems.bad_bsl)
    else
        local length = math.floor(2 ^ (code + 2))
        tree:add(fields.bsl, second:range(1, 1), 8 * length):set_generated()
        return length, proto
    end
end

-- The header is at `start`, after any transport labels.
local function dissect(tvb, start, pinfo, root)
    pinfo.cols.protocol = "BIER"
    pinfo.cols.info:clear()
    local tree = root:add(bier, tvb())
    for offset = 0, start - WORD, WORD do
        tree:add(fields.transport_label, tvb(offset, WORD))
    end
    if tvb:len() < start + HEADER then
        return tree:add_proto_expert_info(problems.truncated)
    end
    local length, proto = add_header(tree, tvb(start, HEADER))
    if not length then
        return
    end
    local finish = start + HEADER + length
    if tvb:len() < finish then
        return tree:add_proto_expert_info(problems.truncated)
    end
    local bits = add_bitstring(tree, tvb(start + HEADER, length))
    local summary = "BIFT-id " .. tvb(start, WORD):bitfield(0, 20) .. ", bits " .. bits
    tree:append_text(", " .. summary):set_len(finish)
    if tvb:len() > finish then
        dissect_payload(proto, tvb(finish):tvb(), pinfo, root)
    end
    pinfo.cols.protocol = "BIER"
    pinfo.cols.info:prepend(summary .. ": ")
end

function bier.dissector(tvb, pinfo, root)
    dissect(tvb, 0, pinfo, root)
    return tvb:len()
end

-- The offset of the last label, if nibble 5 and version 0 follow it.
local function find_in_labels(tvb)
    for offset = 0, tvb:len() - 2 * WORD, WORD do
        if tvb(offset, WORD):bitfield(23, 1) == 1 then
            return tvb(offset + WORD, 1):uint() == 0x50 and offset or nil
        end
    end
end

-- Wireshark's MPLS cannot be told of a new nibble, so this one stands in front of it.
local mpls = ethertypes:get_dissector(ETHERTYPE_MPLS)
local over_mpls = Proto("bier_mpls", "BIER over MPLS")

function over_mpls.dissector(tvb, pinfo, root)
    local start = find_in_labels(tvb)
    if not start then
        return mpls:call(tvb, pinfo, root)
    end
    dissect(tvb, start, pinfo, root)
    return tvb:len()
end

ethertypes:add(ETHERTYPE_MPLS, over_mpls)
ethertypes:add(ETHERTYPE_BIER, bier)

local protocols, next_header = DissectorTable.get("ip.proto"), bier.prefs.next_header
protocols:add(next_header, bier)

function bier.prefs_changed()
    protocols:remove(next_header, bier)
    next_header = bier.prefs.next_header
    protocols:add(next_header, bier)
end
