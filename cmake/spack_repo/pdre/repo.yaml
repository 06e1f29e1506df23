repo:
  namespace: pdre
  api: v2.0
