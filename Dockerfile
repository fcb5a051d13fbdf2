ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -X main.version=${VERSION}" -o /prorata ./cmd/prorata

FROM scratch
COPY --from=build /prorata /prorata
COPY LICENSE /
COPY configs /configs
ENTRYPOINT ["/prorata"]
CMD ["--help"]
