- {op: add, path: /spec/template/spec/containers/0/args/-, value: --device=cpu}
# A worker counts its cores from the limit.
- op: add
  path: /spec/template/spec/containers/0/resources
  value: {limits: {cpu: "4", memory: 8Gi}}
